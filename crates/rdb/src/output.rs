//! Writes lengths and strings, the counterpart of `source.rs`.

use std::io;

use darter_store::lzf::Compressor;
use darter_store::{FrozenString, Item};

use crate::format::{Format, length, opcode};

/// A string of at most this many bytes has too little to gain from compression.
const MAX_UNCOMPRESSED_BYTES: usize = 20;

/// The bytes that compression has to save, to pay for the extra lengths.
const MIN_SAVED_BYTES: usize = 4;

/// A long value is passed on whenever this many bytes of it have been encoded.
const DRAINED_BYTES: usize = 128 << 10;

/// Takes what has been encoded of a long value so far, or leaves it where it is.
pub type Drain<'a> = &'a mut dyn FnMut(&mut Vec<u8>) -> io::Result<()>;

/// The `rdbcompression` setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    On,
    Off,
}

pub struct Output {
    pub bytes: Vec<u8>,
    pub format: Format,
    /// The compressor, and a buffer for what it makes.
    compressor: Option<(Compressor, Vec<u8>)>,
}

impl Output {
    pub fn new(format: Format, compression: Compression) -> Self {
        let compressor =
            (compression == Compression::On).then(|| (Compressor::default(), Vec::new()));
        Output { bytes: Vec::new(), format, compressor }
    }

    /// The source code of a function library.
    pub fn function(&mut self, source: &[u8]) {
        self.bytes.push(opcode::FUNCTION);
        self.string(source);
    }

    pub fn compression(&self) -> Compression {
        if self.compressor.is_some() { Compression::On } else { Compression::Off }
    }

    #[inline]
    pub fn drain_if_full(&mut self, drain: Drain) -> io::Result<()> {
        if self.bytes.len() >= DRAINED_BYTES { drain(&mut self.bytes) } else { Ok(()) }
    }

    #[inline]
    pub fn string(&mut self, text: &[u8]) {
        self.item(Item::of(text));
    }

    #[inline]
    pub fn item(&mut self, item: Item) {
        match item {
            Item::Integer(value) if let Ok(value) = value.try_into() => self.integer(value),
            _ => self.text(&item.text()),
        }
    }

    /// A string of `len` bytes that is compressed already.
    pub fn compressed(&mut self, lzf: &[u8], len: usize) {
        put_compressed_prefix(&mut self.bytes, lzf.len(), len);
        self.bytes.extend_from_slice(lzf);
    }

    /// Holds no more than a piece of the string at a time. Its compressed size has to come first,
    /// so it is compressed twice.
    pub fn frozen_string(&mut self, string: &FrozenString, drain: Drain) -> io::Result<()> {
        let (len, mut compressed_len) = (string.byte_len(), 0);
        if let Some((compressor, packed)) = &mut self.compressor {
            *compressor = Compressor::default();
            string.try_for_each(|piece| {
                packed.clear();
                compressor.compress(piece, packed);
                compressed_len += packed.len();
                io::Result::Ok(())
            })?;
        }
        let pays = (1..=len.saturating_sub(MIN_SAVED_BYTES)).contains(&compressed_len);
        let mut compressor = pays.then(Compressor::default);
        if pays {
            put_compressed_prefix(&mut self.bytes, compressed_len, len);
        } else {
            self.count(len);
        }
        string.try_for_each(|piece| {
            match &mut compressor {
                Some(compressor) => compressor.compress(piece, &mut self.bytes),
                None => self.bytes.extend_from_slice(piece),
            }
            self.drain_if_full(drain)
        })
    }

    #[inline]
    fn text(&mut self, text: &[u8]) {
        if text.len() > MAX_UNCOMPRESSED_BYTES
            && let Some((compressor, packed)) = &mut self.compressor
        {
            packed.clear();
            compressor.compress(text, packed);
            if packed.len() + MIN_SAVED_BYTES <= text.len() {
                put_compressed_prefix(&mut self.bytes, packed.len(), text.len());
                return self.bytes.extend_from_slice(packed);
            }
        }
        self.count(text.len());
        self.bytes.extend_from_slice(text);
    }

    fn integer(&mut self, value: i32) {
        let (prefix, width) = match value {
            -0x80..0x80 => (length::INT_8, 1),
            -0x8000..0x8000 => (length::INT_16, 2),
            _ => (length::INT_32, 4),
        };
        self.bytes.push(prefix);
        self.bytes.extend_from_slice(&value.to_le_bytes()[..width]);
    }

    pub fn milliseconds(&mut self, time: i64) {
        self.bytes.extend(time.to_le_bytes());
    }

    pub fn count(&mut self, count: usize) {
        self.length(count as u64);
    }

    pub fn length(&mut self, length: u64) {
        put_length(&mut self.bytes, length);
    }
}

fn put_compressed_prefix(out: &mut Vec<u8>, compressed_len: usize, len: usize) {
    out.push(length::LZF);
    put_length(out, compressed_len as u64);
    put_length(out, len as u64);
}

#[inline]
fn put_length(out: &mut Vec<u8>, length: u64) {
    let bytes = length.to_be_bytes();
    match length {
        ..0x40 => out.push(bytes[7]),
        0x40..0x4000 => out.extend([length::BITS_14 | bytes[6], bytes[7]]),
        0x4000..=0xffff_ffff => out.extend([length::BITS_32].iter().chain(&bytes[4..])),
        _ => out.extend([length::BITS_64].iter().chain(&bytes)),
    }
}
