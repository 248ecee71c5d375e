//! A small hash: its pairs end to end, in an allocation of exactly their size.
//!
//! A hash is only read forwards, so it does without the trailing lengths and the spare room of
//! [`Packed`](crate::packed::Packed). Once any field has had a deadline, every pair is followed by
//! one and they are in order of it, as in Redis.

use std::ops::Range;

use super::{Field, Lifetime, pair};
use crate::Deadline;

/// Stands for no deadline, and sorts after all of them.
const NEVER: i64 = i64::MAX;

#[derive(Clone, Debug, Default)]
pub struct Small {
    bytes: Box<[u8]>,
    len: u32,
    timed: bool,
}

impl Small {
    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub fn is_timed(&self) -> bool {
        self.timed
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        Iter { rest: &self.bytes, timed: self.timed }
    }

    /// A field, and the bytes that it takes up.
    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<(Field<'_>, Range<usize>)> {
        // Names tend to share their start, so the last byte saves most calls to `memcmp`.
        self.find_by(|field| {
            field.name.len() == name.len() && field.name.last() == name.last() && field.name == name
        })
    }

    /// Returns whether the field is new.
    #[inline]
    pub fn insert(&mut self, name: &[u8], value: &[u8], lifetime: Lifetime) -> bool {
        let end = self.bytes.len();
        let Some((old, span)) = self.find(name) else {
            self.splice(end..end, Field { name, value, deadline: None });
            self.len += 1;
            return true;
        };
        let deadline = old.deadline;
        self.splice(span, Field { name, value, deadline });
        if deadline.is_some() && lifetime == Lifetime::Forever {
            self.set_deadline(name, None);
        }
        false
    }

    pub fn remove(&mut self, name: &[u8]) -> bool {
        let Some((_, span)) = self.find(name) else { return false };
        self.resize(span, 0);
        self.len -= 1;
        true
    }

    pub fn set_deadline(&mut self, name: &[u8], deadline: Option<Deadline>) {
        if deadline.is_some() {
            self.make_timed();
        }
        let Some((old, span)) = self.find(name) else { return };
        if old.deadline.or(deadline).is_none() {
            return;
        }
        let later = deadline.and_then(|deadline| {
            self.find_by(|field| field.deadline.is_none_or(|other| other >= deadline))
        });
        let to = later.map_or(self.bytes.len(), |(_, span)| span.start);
        self.bytes[span.end - size_of::<i64>()..span.end]
            .copy_from_slice(&deadline_bytes(deadline));
        if to <= span.start {
            self.bytes[to..span.end].rotate_right(span.len());
        } else {
            self.bytes[span.start..to].rotate_left(span.len());
        }
    }

    pub fn make_timed(&mut self) {
        if !self.timed {
            let mut bytes = Vec::with_capacity(self.bytes.len() + self.len() * size_of::<i64>());
            for Field { name, value, .. } in self.iter() {
                pair::encode(name, value, |parts| bytes.extend(parts.into_iter().flatten()));
                bytes.extend(deadline_bytes(None));
            }
            *self = Small { bytes: bytes.into(), len: self.len, timed: true };
        }
    }

    #[inline]
    fn find_by(&self, wanted: impl Fn(Field) -> bool) -> Option<(Field<'_>, Range<usize>)> {
        let (mut fields, size) = (self.iter(), self.bytes.len());
        loop {
            let start = size - fields.rest.len();
            let field = fields.next()?;
            if wanted(field) {
                return Some((field, start..size - fields.rest.len()));
            }
        }
    }

    #[inline]
    fn splice(&mut self, span: Range<usize>, field: Field) {
        let deadline_bytes = deadline_bytes(field.deadline);
        let deadline_bytes = if self.timed { &deadline_bytes[..] } else { &[] };
        pair::encode(field.name, field.value, |[header, name, value]| {
            let parts = [header, name, value, deadline_bytes];
            let mut at = span.start;
            self.resize(span, parts.iter().map(|part| part.len()).sum());
            for part in parts {
                self.bytes[at..][..part.len()].copy_from_slice(part);
                at += part.len();
            }
        });
    }

    /// Makes `span` take up `size` bytes, moving what follows it.
    #[inline]
    fn resize(&mut self, span: Range<usize>, size: usize) {
        if size == span.len() {
            return;
        }
        let mut bytes = std::mem::take(&mut self.bytes).into_vec();
        let (old_len, new_len) = (bytes.len(), bytes.len() - span.len() + size);
        bytes.reserve_exact(new_len.saturating_sub(old_len));
        bytes.resize(new_len.max(old_len), 0);
        bytes.copy_within(span.end..old_len, span.start + size);
        bytes.truncate(new_len);
        self.bytes = bytes.into();
    }
}

fn deadline_bytes(deadline: Option<Deadline>) -> [u8; size_of::<i64>()] {
    deadline.map_or(NEVER, |deadline| deadline.0).to_le_bytes()
}

#[derive(Clone)]
pub struct Iter<'a> {
    rest: &'a [u8],
    timed: bool,
}

impl<'a> Iterator for Iter<'a> {
    type Item = Field<'a>;

    #[inline]
    fn next(&mut self) -> Option<Field<'a>> {
        if self.rest.is_empty() {
            return None;
        }
        let (name, value, rest) = pair::decode(self.rest);
        let (at, rest) = match rest.split_first_chunk() {
            Some((deadline_bytes, rest)) if self.timed => {
                (i64::from_le_bytes(*deadline_bytes), rest)
            }
            _ => (NEVER, rest),
        };
        self.rest = rest;
        Some(Field { name, value, deadline: (at != NEVER).then_some(Deadline(at)) })
    }
}
