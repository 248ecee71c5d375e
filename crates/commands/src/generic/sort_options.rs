//! SORT's options, and the patterns with which they name other keys.

use std::ops::Range;

use darter_store::list::End;
use darter_store::{Hash, Text};

use super::sort_elements::Elements;
use crate::prelude::*;

/// One option with its values.
pub enum Clause<'a> {
    Ascending,
    Descending,
    Alpha,
    Limit(i64, i64),
    By(&'a [u8]),
    Get(&'a [u8]),
    Store(&'a [u8]),
}

/// Each option, with the number of arguments after it.
pub fn clauses<'a>(mut args: Args<'a>) -> impl Iterator<Item = (Result<Clause<'a>>, usize)> {
    std::iter::from_fn(move || {
        let clause = match &*args.keyword()? {
            b"ASC" => Ok(Clause::Ascending),
            b"DESC" => Ok(Clause::Descending),
            b"ALPHA" => Ok(Clause::Alpha),
            b"LIMIT" if let Some(mut window) = args.split_off(2) => {
                window.int().and_then(|offset| Ok(Clause::Limit(offset, window.int()?)))
            }
            b"BY" => args.bytes().map(Clause::By),
            b"GET" => args.bytes().map(Clause::Get),
            b"STORE" => args.bytes().map(Clause::Store),
            _ => Err(Error::Syntax),
        };
        Some((clause, args.len()))
    })
}

/// What the elements are ordered by.
#[derive(Clone, Copy, Default)]
pub enum Weight<'a> {
    #[default]
    Element,
    Pattern(Pattern<'a>),
    /// BY with no `*` in its pattern: the elements stay in the order they are in.
    Nothing,
}

#[derive(Default)]
pub struct Options<'a> {
    pub weight: Weight<'a>,
    pub descending: bool,
    pub alpha: bool,
    offset: usize,
    count: Option<usize>,
    pub gets: Vec<&'a [u8]>,
    pub destination: Option<&'a [u8]>,
}

impl<'a> Options<'a> {
    pub fn parse(args: Args<'a>) -> Result<Self> {
        let mut options = Options::default();
        for (clause, _) in clauses(args) {
            match clause? {
                Clause::Ascending => options.descending = false,
                Clause::Descending => options.descending = true,
                Clause::Alpha => options.alpha = true,
                Clause::Limit(offset, count) => {
                    options.offset = offset.try_into().unwrap_or(0);
                    options.count = count.try_into().ok();
                }
                Clause::By(_) if matches!(options.weight, Weight::Nothing) => {}
                Clause::By(text) => {
                    options.weight = Pattern::parse(text).map_or(Weight::Nothing, Weight::Pattern);
                }
                Clause::Get(text) => options.gets.push(text),
                Clause::Store(key) => options.destination = Some(key),
            }
        }
        Ok(options)
    }

    /// The positions that LIMIT leaves of `len`.
    fn window(&self, len: usize) -> Range<usize> {
        self.offset.min(len)..self.count.map_or(len, |count| len.min(self.offset + count))
    }

    /// The end that elements are taken from, if they stay in the order they are stored in.
    pub fn start(&self) -> End {
        if self.descending { End::Right } else { End::Left }
    }

    /// The stored positions that LIMIT then leaves of `len`.
    pub fn stored_window(&self, len: usize) -> Range<usize> {
        let Range { start, end } = self.window(len);
        if self.descending { len - end..len - start } else { start..end }
    }

    /// Copies the part of `elements` that LIMIT leaves.
    pub fn copy_window(&self, elements: impl ExactSizeIterator<Item: AsRef<[u8]>>) -> Elements {
        let window = self.window(elements.len());
        elements.skip(window.start).take(window.len()).collect()
    }
}

/// A key name with a `*` for the element to go in, and perhaps `->field` after it.
#[derive(Clone, Copy)]
pub struct Pattern<'a> {
    prefix: &'a [u8],
    suffix: &'a [u8],
    field: Option<&'a [u8]>,
}

impl<'a> Pattern<'a> {
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        let star = memchr::memchr(b'*', text)?;
        let (prefix, rest) = (&text[..star], &text[star + 1..]);
        Some(match memchr::memmem::find(rest, b"->").filter(|arrow| arrow + 2 < rest.len()) {
            Some(at) => Pattern { prefix, suffix: &rest[..at], field: Some(&rest[at + 2..]) },
            None => Pattern { prefix, suffix: rest, field: None },
        })
    }

    /// A value of the wrong type counts as missing.
    pub fn fetch<'d>(self, db: &'d mut Keyspace, element: &[u8]) -> Option<Text<'d>> {
        let (key, now) = ([self.prefix, element, self.suffix].concat(), db.field_clock());
        let Some(name) = self.field else { return db.read_string(&key).ok()?.map(Text::Stored) };
        let field = db.read::<Hash>(&key).ok()??.get(Item::of(name))?;
        field.is_alive(now).then(|| field.value.text())
    }
}
