//! Lengths and strings, read from a file or from memory.

use std::borrow::Cow;

use darter_resp::number::Digits;
use darter_store::lzf;

use crate::format::length::*;
use crate::{Cause, Error, Result};

/// The longest string that the store's structures can hold, in bytes.
pub const MAX_STRING_BYTES: usize = u32::MAX as usize >> 1;

/// What comes before a string's bytes.
enum Prefix {
    Plain(u64),
    Integer(i32),
    Compressed { stored: u64, len: u64 },
}

pub trait Source: Sized {
    /// Allocates only for the bytes that are really there, so a corrupt `count` costs nothing.
    fn take(&mut self, count: u64) -> Result<&[u8]>;

    fn offset(&self) -> u64;

    #[cold]
    fn error(&self, cause: Cause) -> Error {
        Error { offset: self.offset(), cause }
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        Ok(self.take(N as u64)?.try_into().expect("as many as were asked for"))
    }

    #[inline]
    fn byte(&mut self) -> Result<u8> {
        self.array().map(u8::from_le_bytes)
    }

    fn milliseconds(&mut self) -> Result<i64> {
        self.array().map(i64::from_le_bytes)
    }

    #[inline]
    fn length(&mut self) -> Result<u64> {
        let first = self.byte()?;
        length_after(self, first)
    }

    fn skip_lengths(&mut self, count: usize) -> Result {
        (0..count).try_for_each(|_| self.length().map(drop))
    }

    #[inline]
    fn skip_string(&mut self) -> Result {
        match prefix(self)? {
            Prefix::Plain(stored) | Prefix::Compressed { stored, .. } => {
                self.take(stored).map(drop)
            }
            Prefix::Integer(_) => Ok(()),
        }
    }

    /// Reads a count, and then calls `each` that many times.
    fn repeat(&mut self, mut each: impl FnMut(&mut Self) -> Result) -> Result {
        (0..self.length()?).try_for_each(|_| each(self))
    }
}

#[inline]
fn length_after(source: &mut impl Source, first: u8) -> Result<u64> {
    match first {
        ..BITS_14 => Ok(first.into()),
        BITS_14..BITS_32 => Ok(u16::from_be_bytes([first - BITS_14, source.byte()?]).into()),
        BITS_32 => Ok(u32::from_be_bytes(source.array()?).into()),
        BITS_64 => Ok(u64::from_be_bytes(source.array()?)),
        _ => Err(source.error(Cause::Corrupt("length"))),
    }
}

#[inline]
fn prefix(source: &mut impl Source) -> Result<Prefix> {
    Ok(match source.byte()? {
        INT_8 => Prefix::Integer(i8::from_le_bytes(source.array()?).into()),
        INT_16 => Prefix::Integer(i16::from_le_bytes(source.array()?).into()),
        INT_32 => Prefix::Integer(i32::from_le_bytes(source.array()?)),
        LZF => Prefix::Compressed { stored: source.length()?, len: source.length()? },
        first => Prefix::Plain(length_after(source, first)?),
    })
}

/// Bytes in memory, which strings can borrow from.
pub struct Slice<'a> {
    rest: &'a [u8],
    /// The offset of the end.
    end: u64,
    max_string_bytes: usize,
}

impl<'a> Slice<'a> {
    pub fn new(bytes: &'a [u8], offset: u64, max_string_bytes: usize) -> Self {
        let max_string_bytes = max_string_bytes.min(MAX_STRING_BYTES);
        Slice { rest: bytes, end: offset + bytes.len() as u64, max_string_bytes }
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    #[inline]
    pub fn string(&mut self) -> Result<Cow<'a, [u8]>> {
        match prefix(self)? {
            Prefix::Plain(len) | Prefix::Compressed { len, .. }
                if len > self.max_string_bytes as u64 =>
            {
                Err(self.error(Cause::TooLong(len)))
            }
            Prefix::Plain(len) => self.split_off(len).map(Cow::Borrowed),
            Prefix::Integer(value) => Ok(Digits::int(value).to_vec().into()),
            Prefix::Compressed { stored, len } => {
                let text = lzf::decompress(self.split_off(stored)?, len as usize);
                text.map(Cow::Owned).ok_or_else(|| self.corrupt("compressed string"))
            }
        }
    }

    pub fn corrupt(&self, what: &'static str) -> Error {
        self.error(Cause::Corrupt(what))
    }

    #[inline]
    pub fn require(&self, condition: bool, what: &'static str) -> Result {
        if condition { Ok(()) } else { Err(self.corrupt(what)) }
    }

    #[inline]
    fn split_off(&mut self, count: u64) -> Result<&'a [u8]> {
        let bytes = usize::try_from(count).ok().and_then(|count| self.rest.split_off(..count));
        bytes.ok_or_else(|| self.error(Cause::Truncated))
    }
}

impl Source for Slice<'_> {
    #[inline]
    fn take(&mut self, count: u64) -> Result<&[u8]> {
        self.split_off(count)
    }

    fn offset(&self) -> u64 {
        self.end - self.rest.len() as u64
    }
}
