//! The ways in which clients write entry IDs.

use darter_store::stream::Id;

use super::error::StreamError;
use crate::prelude::*;

/// The longest spelling that Redis reads, leading zeros included.
const MAX_ID_BYTES: usize = 127;

/// `ms-seq`, or `ms` alone for its first ID.
pub fn parse(text: &[u8]) -> Result<Id> {
    parse_or(text, 0)
}

/// As [`parse`], with `-` and `+` for the least and the greatest ID.
pub fn parse_bound(text: &[u8]) -> Result<Id> {
    bound_or(text, 0)
}

pub fn parse_all(ids: Args) -> Result<Vec<Id>> {
    ids.map(parse).collect()
}

/// The first ID of an interval. A leading `(` leaves the ID itself out.
pub fn parse_start(text: &[u8]) -> Result<Id> {
    let [b'(', id @ ..] = text else { return bound_or(text, 0) };
    Ok(parse(id)?.next().ok_or(StreamError::EmptyInterval("start"))?)
}

/// The last ID of an interval. `ms` alone stands for its last ID.
pub fn parse_end(text: &[u8]) -> Result<Id> {
    let [b'(', id @ ..] = text else { return bound_or(text, u64::MAX) };
    Ok(parse_or(id, u64::MAX)?.previous().ok_or(StreamError::EmptyInterval("end"))?)
}

/// The ID that XADD is asked to give an entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NewId {
    Now,
    /// The next one in this millisecond.
    Within(u64),
    Exactly(Id),
}

impl NewId {
    #[inline]
    pub fn parse(text: &[u8]) -> Result<Self> {
        Ok(match text {
            b"*" => NewId::Now,
            [ms @ .., b'-', b'*'] if !ms.contains(&b'-') => NewId::Within(parse(ms)?.ms),
            _ => NewId::Exactly(parse(text)?),
        })
    }

    #[inline]
    pub fn after(self, last: Id, now: i64) -> Result<Id, StreamError> {
        let Some(next) = last.next() else { return Err(StreamError::IdsExhausted) };
        let id = match self {
            NewId::Now => next.max(Id { ms: now as u64, seq: 0 }),
            NewId::Within(ms) if ms == next.ms => next,
            NewId::Within(ms) => Id { ms, seq: 0 },
            NewId::Exactly(id) => id,
        };
        if id > last { Ok(id) } else { Err(StreamError::IdNotGreater) }
    }
}

fn bound_or(text: &[u8], missing_seq: u64) -> Result<Id> {
    match text {
        b"-" => Ok(Id::MIN),
        b"+" => Ok(Id::MAX),
        _ => parse_or(text, missing_seq),
    }
}

fn parse_or(text: &[u8], missing_seq: u64) -> Result<Id> {
    let number = |part: &[u8]| str::from_utf8(part.trim_ascii_start()).ok()?.parse().ok();
    let mut parts = text.splitn(2, |byte| *byte == b'-').map(number);
    match (parts.next().flatten(), parts.next().unwrap_or(Some(missing_seq))) {
        (Some(ms), Some(seq)) if text.len() <= MAX_ID_BYTES => Ok(Id { ms, seq }),
        _ => Err(StreamError::InvalidId.into()),
    }
}
