//! BITOP: logic on whole strings.

use darter_store::Object;

use super::error::BitmapError;
use crate::Keyword;
use crate::prelude::*;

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

/// Takes the first source, padded to the length of the longest, and makes it the result.
type Operator = fn(&mut [u8], &[&[u8]]);

fn operator(name: &[u8], sources: usize) -> Result<Operator> {
    Ok(match (name, sources) {
        (b"NOT", 2..) => Err(BitmapError::SeveralSources)?,
        (b"DIFF", 1) => Err(BitmapError::SingleSource("DIFF"))?,
        (b"DIFF1", 1) => Err(BitmapError::SingleSource("DIFF1"))?,
        (b"ANDOR", 1) => Err(BitmapError::SingleSource("ANDOR"))?,
        (b"AND", _) => |first, rest| fold(first, rest, |a, b| a & b),
        (b"OR", _) => |first, rest| fold(first, rest, |a, b| a | b),
        (b"XOR", _) => |first, rest| fold(first, rest, |a, b| a ^ b),
        (b"NOT", _) => |first, _| first.iter_mut().for_each(|byte| *byte = !*byte),
        (b"DIFF", _) => |first, rest| fold(first, rest, |a, b| a & !b),
        (b"DIFF1", _) => |first, rest| fold(first, &[&union(rest)], |a, b| !a & b),
        (b"ANDOR", _) => |first, rest| fold(first, &[&union(rest)], |a, b| a & b),
        (b"ONE", _) => exactly_one,
        _ => return Err(Error::Syntax),
    })
}

fn bitop(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (name, destination, keys) = (Keyword::new(args.bytes()?), args.bytes()?, args);
    let operator = operator(&name, keys.len())?;
    let sources = db.read_strings(keys)?;
    let mut result = padded_first(&sources);
    operator(&mut result, &sources[1..]);

    reply.count(result.len());
    if result.is_empty() {
        db.delete(destination);
    } else {
        db.put(destination, Object::String(result.into()), None);
        db.changed(destination, Event::new(EventClasses::STRING, "set"));
    }
    Ok(())
}

fn padded_first(sources: &[&[u8]]) -> Vec<u8> {
    let mut first = vec![0; sources.iter().map(|source| source.len()).max().unwrap_or(0)];
    first[..sources[0].len()].copy_from_slice(sources[0]);
    first
}

/// A source counts as followed by zeros.
fn fold(result: &mut [u8], sources: &[&[u8]], gate: impl Fn(u8, u8) -> u8) {
    for source in sources {
        let (covered, beyond) = result.split_at_mut(source.len());
        covered.iter_mut().zip(*source).for_each(|(a, b)| *a = gate(*a, *b));
        beyond.iter_mut().for_each(|a| *a = gate(*a, 0));
    }
}

fn union(sources: &[&[u8]]) -> Vec<u8> {
    let mut union = padded_first(sources);
    fold(&mut union, &sources[1..], |a, b| a | b);
    union
}

fn exactly_one(result: &mut [u8], sources: &[&[u8]]) {
    let mut seen = result.to_vec();
    for source in sources {
        for ((once, seen), byte) in result.iter_mut().zip(&mut seen).zip(*source) {
            *once = (*once & !byte) | (byte & !*seen);
            *seen |= byte;
        }
    }
}
