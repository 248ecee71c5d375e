//! The sparse encoding: runs of registers that have one rank.
//!
//! | Bits                | Registers | Rank  |
//! |---------------------|-----------|-------|
//! | `00nnnnnn`          | n + 1     | 0     |
//! | `01nnnnnn nnnnnnnn` | n + 1     | 0     |
//! | `1rrrrrnn`          | n + 1     | r + 1 |

use std::ops::Range;

use super::error::HllError;
use super::register::{Observation, REGISTERS, Ranks};

const MAX_RANK: u8 = 32;
const MAX_SHORT_ZERO_RUN: usize = 64;
const MAX_NONZERO_RUN: usize = 4;

/// After a change, how many neighbouring runs to try to join, starting from the run before it. More
/// would do no harm, but give other bytes than Redis has.
const MAX_JOIN_ATTEMPTS: usize = 5;

#[derive(Clone, Copy)]
pub struct Run {
    pub rank: u8,
    pub len: usize,
}

impl Run {
    pub const EVERY_REGISTER: Run = Run { rank: 0, len: REGISTERS };

    /// The run that starts `bytes`, and its size.
    #[inline]
    fn decode(bytes: &[u8]) -> Option<(Run, usize)> {
        let (rank, more, size) = match *bytes.first()? {
            first @ ..0x40 => (0, usize::from(first), 1),
            first @ 0x40..0x80 => {
                (0, usize::from(u16::from_be_bytes([first & 0x3f, *bytes.get(1).unwrap_or(&0)])), 2)
            }
            first => ((first >> 2 & 0x1f) + 1, usize::from(first & 3), 1),
        };
        Some((Run { rank, len: more + 1 }, size.min(bytes.len())))
    }

    /// An empty run takes no bytes.
    pub fn encode(self) -> impl Iterator<Item = u8> + Clone {
        let more = self.len.saturating_sub(1);
        let (bytes, size) = match (self.rank, self.len) {
            (_, 0) => ([0, 0], 0),
            (0, ..=MAX_SHORT_ZERO_RUN) => ([more as u8, 0], 1),
            (0, _) => ((0x4000 | more as u16).to_be_bytes(), 2),
            (rank, _) => ([0x80 | (rank - 1) << 2 | more as u8, 0], 1),
        };
        bytes.into_iter().take(size)
    }
}

/// Each run, and which bytes it is in.
#[inline]
pub fn runs(body: &[u8]) -> impl Iterator<Item = (Run, Range<usize>)> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let (run, size) = Run::decode(&body[at..])?;
        at += size;
        Some((run, at - size..at))
    })
}

/// Visits the registers of each run with their rank, and fails unless the runs cover every
/// register.
pub fn walk(body: &[u8], mut visit: impl FnMut(Range<usize>, u8)) -> Result<(), HllError> {
    let covered = runs(body).try_fold(0, |start, (run, _)| {
        let end = Some(start + run.len).filter(|end| *end <= REGISTERS)?;
        visit(start..end, run.rank);
        Some(end)
    });
    if covered == Some(REGISTERS) { Ok(()) } else { Err(HllError::Corrupt) }
}

/// Raises each of `ranks` to at least the rank of that register in the body.
pub fn merge_into(body: &[u8], ranks: &mut Ranks) -> Result<(), HllError> {
    walk(body, |registers, rank| {
        if rank > 0 {
            ranks[registers].iter_mut().for_each(|it| *it = rank.max(*it));
        }
    })
}

pub enum Raised {
    No,
    Yes,
    /// The rank is too high for this encoding, or the body would grow beyond its limit.
    DoesNotFit,
}

pub fn raise(body: &mut Vec<u8>, seen: Observation, max_bytes: usize) -> Result<Raised, HllError> {
    if seen.rank > MAX_RANK {
        return Ok(Raised::DoesNotFit);
    }
    let (mut before, mut previous_at) = (seen.index, 0);
    let holder = runs(body).find(|(run, bytes)| {
        let Some(left) = before.checked_sub(run.len) else { return true };
        (before, previous_at) = (left, bytes.start);
        false
    });
    let (run, bytes) = holder.ok_or(HllError::Corrupt)?;
    if run.rank >= seen.rank {
        return Ok(Raised::No);
    }

    let after = run.len - before - 1;
    let parts =
        [Run { len: before, ..run }, Run { rank: seen.rank, len: 1 }, Run { len: after, ..run }];
    let encoded = parts.into_iter().flat_map(Run::encode);
    let growth = encoded.clone().count().saturating_sub(bytes.len());
    if growth > 0 && body.len() + growth > max_bytes {
        return Ok(Raised::DoesNotFit);
    }
    body.splice(bytes, encoded);
    join_runs(body, previous_at);
    Ok(Raised::Yes)
}

fn join_runs(body: &mut Vec<u8>, mut at: usize) {
    for _ in 0..MAX_JOIN_ATTEMPTS {
        let Some((run, size)) = Run::decode(&body[at..]) else { return };
        let Some((next, _)) = Run::decode(&body[at + size..]) else { return };
        let joined = Run { len: run.len + next.len, ..run };
        if run.rank > 0 && run.rank == next.rank && joined.len <= MAX_NONZERO_RUN {
            body.splice(at..at + 2, joined.encode());
        } else {
            at += size;
        }
    }
}
