//! Counting and finding bits in a range.

use std::ops::Range;

use super::error::BitmapError;
use crate::prelude::*;
use crate::string::range::{between, clamped};
use crate::vector::vectorized;

pub const COMMANDS: &[Command] = &[
    Spec::new("bitcount", -2)
        .flags(&[ReadOnly])
        .acl(&[Category::Bitmap])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("2.6.0", "key [start end [BYTE | BIT]]", "Counts the bits that are set.")
        .runs(bitcount),
    Spec::new("bitpos", -3)
        .flags(&[ReadOnly])
        .acl(&[Category::Bitmap])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("2.8.7", "key bit [start [end [BYTE | BIT]]]", "Finds the first set or clear bit.")
        .runs(bitpos),
];

/// The unit of a range's offsets. The discriminant is its size in bits.
#[derive(Clone, Copy)]
enum Unit {
    Bit = 1,
    Byte = 8,
}

impl Unit {
    fn parse(mut args: Args) -> Result<Self> {
        match args.keyword().as_deref() {
            Some(b"BIT") => Ok(Unit::Bit),
            Some(b"BYTE") | None => Ok(Unit::Byte),
            Some(_) => Err(Error::Syntax),
        }
    }

    /// The range of bits to look at. `choose` gets the length of `value` in units, and returns a
    /// range of units.
    fn bits(self, value: &[u8], choose: impl FnOnce(usize) -> Range<usize>) -> Range<usize> {
        let units = choose(value.len() * 8 / self as usize);
        units.start * self as usize..units.end * self as usize
    }
}

fn bitcount(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.bytes()?;
    let (start, end, unit) = match args.len() {
        0 => (0, -1, Unit::Byte),
        2 | 3 => (args.int()?, args.int()?, Unit::parse(args)?),
        _ => return Err(Error::Syntax),
    };
    let value = db.read_string(key)?.unwrap_or_default();
    reply.count(count_ones(value, unit.bits(value, |len| between(start, end, len))));
    Ok(())
}

fn bitpos(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.bytes()?;
    let filler = match args.int()? {
        0 => u8::MAX,
        1 => 0,
        _ => return Err(BitmapError::BitToFind.into()),
    };
    if args.len() > 3 {
        return Err(Error::Syntax);
    }
    let start = if args.is_empty() { 0 } else { args.int()? };
    let unit = Unit::parse(args.after(1))?;
    let end = if args.is_empty() { None } else { Some(args.int()?) };

    // Without an explicit end, the search treats the string as followed by zeros.
    let position = match db.read_string(key)? {
        None => (filler != 0).then_some(0),
        Some(value) => {
            let bits = unit.bits(value, |len| clamped(start, end.unwrap_or(-1), len));
            let beyond = (filler != 0 && end.is_none() && !bits.is_empty()).then_some(bits.end);
            first_differing(value, bits, filler).or(beyond)
        }
    };
    reply.int(position.map_or(-1, |position| position as i64));
    Ok(())
}

fn count_ones(value: &[u8], bits: Range<usize>) -> usize {
    let in_bytes = vectorized(
        #[inline(always)]
        || ones_in(&value[bits.start / 8..bits.end / 8]),
    );
    let before_in_byte = |bit: usize| {
        value.get(bit / 8).map_or(0, |byte| (byte & !(u8::MAX >> (bit % 8))).count_ones() as usize)
    };
    in_bytes + before_in_byte(bits.end) - before_in_byte(bits.start)
}

#[inline(always)]
fn ones_in(bytes: &[u8]) -> usize {
    let ((words, rest), mut ones) = (bytes.as_chunks(), 0);
    for word in words {
        ones += u64::from_ne_bytes(*word).count_ones() as usize;
    }
    ones + rest.iter().map(|byte| byte.count_ones() as usize).sum::<usize>()
}

/// How many bytes at the start are `filler`, to the last whole block.
#[inline(always)]
fn filled_blocks(bytes: &[u8], filler: u8) -> usize {
    const BLOCK: usize = 128;
    let mut len = 0;
    for block in bytes.as_chunks::<BLOCK>().0 {
        if block.iter().fold(0, |unlike, byte| unlike | (byte ^ filler)) != 0 {
            break;
        }
        len += BLOCK;
    }
    len
}

/// The first of `bits` that differs from those of `filler`, which are all alike.
fn first_differing(value: &[u8], bits: Range<usize>, filler: u8) -> Option<usize> {
    let (first, rest) = value[bits.start / 8..bits.end.div_ceil(8)].split_first()?;
    let (index, unlike) = match (first ^ filler) & (u8::MAX >> (bits.start % 8)) {
        0 => {
            let skipped = vectorized(
                #[inline(always)]
                || filled_blocks(rest, filler),
            );
            let index = skipped + rest[skipped..].iter().position(|byte| *byte != filler)?;
            (index + 1, rest[index] ^ filler)
        }
        unlike => (0, unlike),
    };
    Some((bits.start / 8 + index) * 8 + unlike.leading_zeros() as usize).filter(|at| *at < bits.end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lone_bit_is_found_at_any_distance() {
        for at in 0..400 {
            let mut value = [0; 400];
            value[at] = 1;
            assert_eq!(first_differing(&value, 0..3200, 0), Some(8 * at + 7));
            assert_eq!(count_ones(&value, 0..3200), 1);
        }
    }

    #[test]
    fn every_range_agrees_with_a_look_at_each_bit() {
        for filler in [0, u8::MAX] {
            let mut value = [filler; 21];
            (value[0], value[19]) = (0x5a, 0x24);
            let is_set = |bit: &usize| value[bit / 8] << (bit % 8) >= 0x80;
            for bits in (0..=value.len() * 8).flat_map(|end| (0..=end).map(move |start| start..end))
            {
                let first = bits.clone().find(|bit| is_set(bit) == (filler == 0));
                assert_eq!(first_differing(&value, bits.clone(), filler), first, "{bits:?}");
                assert_eq!(count_ones(&value, bits.clone()), bits.filter(is_set).count());
            }
        }
    }
}
