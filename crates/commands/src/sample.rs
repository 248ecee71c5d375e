//! Sampling the elements of a collection at random.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::prelude::*;

/// The length of an empty bulk string on the wire.
const MIN_ELEMENT_BYTES: usize = 6;

#[derive(Debug, thiserror::Error)]
#[error("ERR value is out of range")]
pub struct TooMany;

impl crate::ClientError for TooMany {}

/// A request for some elements: distinct ones if the count is positive, any if it is negative.
pub struct Sample {
    count: i64,
    rng: Rng,
    /// Repeats could fill any amount of memory, so their reply is limited as a string is.
    max_reply_bytes: usize,
}

impl Sample {
    pub fn parse(db: &mut Keyspace, args: &mut Args) -> Result<Self> {
        let count = args.int_in(-i64::MAX..=i64::MAX)?;
        Ok(Sample { count, rng: db.rng(), max_reply_bytes: db.max_string_bytes() })
    }

    /// Reads the last argument, if it is the `option` that asks for pairs.
    pub fn parse_pairing(&self, mut args: Args, option: &str) -> Result<bool> {
        let paired = args.accept(option);
        args.end()?;
        if paired && self.count.abs() > i64::MAX / 2 {
            return Err(TooMany.into());
        }
        Ok(paired)
    }

    /// How many elements it takes from a collection of `len`.
    pub fn size(&self, len: usize) -> usize {
        let count = self.count.unsigned_abs() as usize;
        if self.count < 0 && len > 0 { count } else { count.min(len) }
    }

    /// Writes [`Sample::size`] elements of `all`, which `at` gives by their positions.
    pub fn write<T: Copy>(
        mut self,
        all: impl ExactSizeIterator<Item = T>,
        at: impl Fn(usize) -> T,
        reply: &mut Reply,
        write: impl Fn(&mut Reply, T),
    ) -> Result {
        let (len, size) = (all.len(), self.size(all.len()));
        if self.count >= 0 {
            if size == len {
                all.for_each(|element| write(reply, element));
            } else {
                let positions = distinct_positions(len, size, &mut self.rng);
                positions.into_iter().for_each(|position| write(reply, at(position)));
            }
            return Ok(());
        }
        if size > self.max_reply_bytes / MIN_ELEMENT_BYTES {
            return Err(TooMany.into());
        }
        // A packed collection walks to each position, so many samples are cheaper to take from a
        // `Vec`.
        let listed: Vec<T> = if size > len { all.collect() } else { Vec::new() };
        let max = reply.len().saturating_add(self.max_reply_bytes);
        for _ in 0..size {
            if reply.len() > max {
                return Err(TooMany.into());
            }
            let position = self.rng.usize(..len);
            write(reply, listed.get(position).copied().unwrap_or_else(|| at(position)));
        }
        Ok(())
    }
}

/// `count` of the numbers below `len`, each choice equally likely, by Floyd's algorithm.
pub fn distinct_positions(len: usize, count: usize, rng: &mut Rng) -> BTreeSet<usize> {
    let mut positions = BTreeSet::new();
    for top in len - count..len {
        if !positions.insert(rng.usize(..=top)) {
            positions.insert(top);
        }
    }
    positions
}
