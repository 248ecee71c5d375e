//! Sampling the elements of a collection at random.

use ahash::AHashSet;
use fastrand::Rng;

use crate::prelude::*;

/// A pick costs about as much as passing this many elements.
const PICK_COST: usize = 8;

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

    /// Writes [`Sample::size`] elements of `all`. `pick` gives a random one, if that is quicker than
    /// passing them, and `name` tells them apart.
    pub fn write<'a, T: Copy>(
        mut self,
        mut all: impl ExactSizeIterator<Item = T>,
        pick: Option<impl Fn(&mut Rng) -> T>,
        name: impl Fn(T) -> Item<'a>,
        reply: &mut Reply,
        write: impl Fn(&mut Reply, T),
    ) -> Result {
        let (len, mut wanted) = (all.len(), self.size(all.len()));
        let pick = pick.filter(|_| wanted < len / PICK_COST);
        if self.count < 0 {
            let listed: Vec<T> = if pick.is_none() { all.collect() } else { Vec::new() };
            return self.write_repeats(wanted, reply, |rng, reply| {
                write(
                    reply,
                    match &pick {
                        Some(pick) => pick(rng),
                        None => listed[rng.usize(..len)],
                    },
                );
            });
        }
        if let Some(pick) = pick {
            let mut seen = AHashSet::with_capacity(wanted);
            let picks = std::iter::repeat_with(|| pick(&mut self.rng));
            picks.filter(|it| seen.insert(name(*it))).take(wanted).for_each(|it| write(reply, it));
            return Ok(());
        }
        // Each element is taken with the chance that makes every choice equally likely.
        while let (left @ 1.., 1..) = (all.len(), wanted) {
            if let Some(element) = all.next().filter(|_| self.rng.usize(..left) < wanted) {
                write(reply, element);
                wanted -= 1;
            }
        }
        Ok(())
    }

    fn write_repeats(
        mut self,
        count: usize,
        reply: &mut Reply,
        write_one: impl Fn(&mut Rng, &mut Reply),
    ) -> Result {
        if count > self.max_reply_bytes / MIN_ELEMENT_BYTES {
            return Err(TooMany.into());
        }
        let max = reply.len().saturating_add(self.max_reply_bytes);
        for _ in 0..count {
            if reply.len() > max {
                return Err(TooMany.into());
            }
            write_one(&mut self.rng, reply);
        }
        Ok(())
    }
}
