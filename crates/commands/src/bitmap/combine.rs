//! BITOP: logic on whole strings.

use darter_store::Object;

use super::error::BitmapError;
use crate::Keyword;
use crate::prelude::*;
use crate::vector::vectorized;

pub const COMMANDS: &[Command] = &[Spec::new("bitop", -4)
    .flags(&[Write, DenyOom])
    .acl(&[Category::Bitmap])
    .keys(&[KeySpec::at(2, &[Ow, Update]), KeySpec::range(3, -1, 1, &[Ro, Access])])
    .docs(
        "2.6.0",
        "<AND | OR | XOR | NOT | DIFF | DIFF1 | ANDOR | ONE> destkey key [key ...]",
        "Combines strings bit by bit, and stores the result.",
    )
    .runs(bitop)];

/// The strings are combined this many bytes at a time, so that the result stays in the cache from one
/// source to the next.
const BLOCK_BYTES: usize = 8 << 10;

/// Takes a block of the first source, padded to the length of the longest, and makes it the result.
type Operator = fn(&mut [u8], &[&[u8]]);

fn operator(name: &[u8], sources: usize) -> Result<Operator> {
    Ok(match (name, sources) {
        (b"NOT", 2..) => Err(BitmapError::SeveralSources)?,
        (b"DIFF", 1) => Err(BitmapError::SingleSource("DIFF"))?,
        (b"DIFF1", 1) => Err(BitmapError::SingleSource("DIFF1"))?,
        (b"ANDOR", 1) => Err(BitmapError::SingleSource("ANDOR"))?,
        (b"AND", _) => |first, rest| fold(first, rest, |a, b| a & b),
        (b"OR", _) => union,
        (b"XOR", _) => |first, rest| fold(first, rest, |a, b| a ^ b),
        (b"NOT", _) => |first, _| fold(first, &[b""], |a, _| !a),
        (b"DIFF", _) => |first, rest| fold(first, rest, |a, b| a & !b),
        (b"DIFF1", _) => |first, rest| fold(first, &[&combine(union, rest)], |a, b| !a & b),
        (b"ANDOR", _) => |first, rest| fold(first, &[&combine(union, rest)], |a, b| a & b),
        (b"ONE", _) => exactly_one,
        _ => return Err(Error::Syntax),
    })
}

fn bitop(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (name, destination, keys) = (Keyword::new(args.bytes()?), args.bytes()?, args);
    let operator = operator(&name, keys.len())?;
    let sources = db.read_strings(keys)?;
    let result = combine(operator, &sources);

    reply.count(result.len());
    if result.is_empty() {
        db.delete(destination);
    } else {
        db.put(destination, Object::String(result.into()), None);
        db.changed(destination, Event::new(EventClasses::STRING, "set"));
    }
    Ok(())
}

fn combine(operator: Operator, sources: &[&[u8]]) -> Vec<u8> {
    let len = sources.iter().map(|source| source.len()).max().unwrap_or(0);
    let (mut result, mut rests, mut blocks) =
        (Vec::with_capacity(len), sources.to_vec(), Vec::new());
    while result.len() < len {
        let start = result.len();
        blocks.clear();
        blocks.extend(rests.iter_mut().filter_map(|it| it.split_off(..BLOCK_BYTES.min(it.len()))));
        result.extend_from_slice(blocks[0]);
        result.resize(len.min(start + BLOCK_BYTES), 0);
        operator(&mut result[start..], &blocks[1..]);
    }
    result
}

/// A source counts as followed by zeros.
fn fold(result: &mut [u8], sources: &[&[u8]], gate: impl Fn(u8, u8) -> u8 + Copy) {
    for source in sources {
        vectorized(
            #[inline(always)]
            || apply(result, source, gate),
        );
    }
}

#[inline(always)]
fn apply(result: &mut [u8], source: &[u8], gate: impl Fn(u8, u8) -> u8) {
    let (covered, beyond) = result.split_at_mut(source.len());
    for at in 0..source.len() {
        covered[at] = gate(covered[at], source[at]);
    }
    for a in beyond {
        *a = gate(*a, 0);
    }
}

fn union(result: &mut [u8], sources: &[&[u8]]) {
    fold(result, sources, |a, b| a | b);
}

fn exactly_one(result: &mut [u8], sources: &[&[u8]]) {
    let mut seen = result.to_vec();
    for source in sources {
        vectorized(
            #[inline(always)]
            || keep_lone_bits(result, &mut seen, source),
        );
    }
}

#[inline(always)]
fn keep_lone_bits(once: &mut [u8], seen: &mut [u8], source: &[u8]) {
    let (once, seen) = (&mut once[..source.len()], &mut seen[..source.len()]);
    for at in 0..source.len() {
        once[at] = (once[at] & !source[at]) | (source[at] & !seen[at]);
        seen[at] |= source[at];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sources_that_end_in_different_blocks_combine_as_single_bytes_do() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut lens = [0, BLOCK_BYTES - 1, BLOCK_BYTES + 1, 2 * BLOCK_BYTES + 7];
        for name in ["AND", "OR", "XOR", "DIFF", "DIFF1", "ANDOR", "ONE"] {
            rng.shuffle(&mut lens);
            let sources = lens.map(|len| Vec::from_iter((0..len).map(|_| rng.u8(..))));
            let operator = operator(name.as_bytes(), sources.len()).unwrap();
            let result = combine(operator, &sources.each_ref().map(Vec::as_slice));
            assert_eq!(result.len(), 2 * BLOCK_BYTES + 7);
            for at in (0..result.len()).step_by(61).chain(lens.map(|len| len.saturating_sub(1))) {
                let bytes = sources.each_ref().map(|it| [it.get(at).copied().unwrap_or(0)]);
                let expected = combine(operator, &bytes.each_ref().map(|it| &it[..]));
                assert_eq!([result[at]], *expected, "{name} at {at}");
            }
        }
    }
}
