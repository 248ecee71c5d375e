//! Reads typed values and option names from a command's arguments.

// An `Error` has a destructor, so one built eagerly costs a call on the path that succeeds.
#![allow(clippy::unnecessary_lazy_evaluations)]

use std::ops::{Deref, RangeInclusive};

use darter_resp::Args;
use darter_resp::number::{parse_double, parse_int};
use darter_store::Item;

use crate::{Error, Result};

/// Each method consumes one argument. A missing one is a syntax error.
pub trait Cursor<'a> {
    fn bytes(&mut self) -> Result<&'a [u8]>;

    /// The next argument as an option name, or `None` after the last.
    #[inline]
    fn keyword(&mut self) -> Option<Keyword<'a>> {
        self.bytes().ok().map(Keyword::new)
    }

    /// Consumes the next argument only if it is `word`, in any case.
    fn accept(&mut self, word: &str) -> bool;

    /// Fails if any argument is left.
    fn end(&self) -> Result;

    /// All the arguments, as names and values in the form that the store keeps.
    fn item_pairs(self) -> impl ExactSizeIterator<Item = (Item<'a>, Item<'a>)> + Clone;

    #[inline]
    fn int(&mut self) -> Result<i64> {
        parse_int(self.bytes()?).ok_or_else(|| Error::NotAnInteger)
    }

    fn int_in(&mut self, range: RangeInclusive<i64>) -> Result<i64> {
        let value = self.int()?;
        let fits = range.contains(&value);
        fits.then_some(value).ok_or(Error::OutOfRange(*range.start(), *range.end()))
    }

    /// An integer of at least `min`. Anything else gives the error `otherwise`.
    fn at_least(&mut self, min: usize, otherwise: impl Into<Error>) -> Result<usize> {
        let value = parse_int(self.bytes()?).and_then(|value| usize::try_from(value).ok());
        value.filter(|value| *value >= min).ok_or_else(|| otherwise.into())
    }

    fn double(&mut self) -> Result<f64> {
        parse_double(self.bytes()?).ok_or_else(|| Error::NotAFloat)
    }
}

impl<'a> Cursor<'a> for Args<'a> {
    #[inline]
    fn item_pairs(self) -> impl ExactSizeIterator<Item = (Item<'a>, Item<'a>)> + Clone {
        self.pairs().map(|(name, value)| (Item::of(name), Item::of(value)))
    }

    #[inline]
    fn bytes(&mut self) -> Result<&'a [u8]> {
        self.next().ok_or_else(|| Error::Syntax)
    }

    #[inline]
    fn keyword(&mut self) -> Option<Keyword<'a>> {
        self.next().map(Keyword::new)
    }

    fn accept(&mut self, word: &str) -> bool {
        let matches = self.get(0).is_some_and(|next| next.eq_ignore_ascii_case(word.as_bytes()));
        *self = self.after(matches.into());
        matches
    }

    fn end(&self) -> Result {
        if self.is_empty() { Ok(()) } else { Err(Error::Syntax) }
    }
}

/// An argument in upper case, to `match` against byte-string literals.
#[derive(Clone, Copy, Debug)]
pub struct Keyword<'a> {
    upper: [u8; Keyword::MAX_BYTES],
    /// The argument as it was sent.
    pub raw: &'a [u8],
}

impl<'a> Keyword<'a> {
    /// Longer than any option name, so that a truncated argument matches none.
    const MAX_BYTES: usize = 32;

    #[inline]
    pub fn new(raw: &'a [u8]) -> Self {
        let mut upper = [0; Keyword::MAX_BYTES];
        upper.iter_mut().zip(raw).for_each(|(to, from)| *to = from.to_ascii_uppercase());
        Keyword { upper, raw }
    }
}

impl Deref for Keyword<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.upper[..self.raw.len().min(Keyword::MAX_BYTES)]
    }
}
