//! Adding to HyperLogLogs, merging them and reading their estimates.

use super::register::{Histogram, Observation, REGISTERS, Ranks};
use super::sketch::{self, Encoding, Sketch};
use crate::keyspace::Found;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("pfadd", -2)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::HyperLogLog])
        .keys(&[KeySpec::at(1, &[Rw, Insert])])
        .docs("2.8.9", "key [element [element ...]]", "Shows elements to a HyperLogLog.")
        .runs(pfadd),
    Spec::new("pfcount", -2)
        .flags(&[ReadOnly, MayReplicate])
        .acl(&[Category::HyperLogLog])
        .keys(&[KeySpec::range(1, -1, 1, &[Rw, Access]).notes("It caches its answer in the value")])
        .docs(
            "2.8.9",
            "key [key ...]",
            "Estimates how many elements HyperLogLogs have seen in all.",
        )
        .runs(pfcount),
    Spec::new("pfmerge", -2)
        .flags(&[Write, DenyOom])
        .acl(&[Category::HyperLogLog])
        .keys(&[KeySpec::at(1, &[Rw, Access, Insert]), KeySpec::range(2, -1, 1, &[Ro, Access])])
        .docs(
            "2.8.9",
            "destkey [sourcekey [sourcekey ...]]",
            "Shows a HyperLogLog everything that others have seen.",
        )
        .runs(pfmerge),
];

const PFADD: Event = Event::new(EventClasses::STRING, "pfadd");

/// A change to the bytes that leaves the registers as they are. It is in no class, so nobody is
/// notified.
pub const RECODED: Event = Event::new(EventClasses::NONE, "");

fn pfadd(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.bytes()?;
    let (found, created) = match db.find_to_write(key) {
        Some(found) => (found, false),
        None => (db.put_string(key, None, &Sketch::empty(), None), true),
    };
    let changed = observe(db, found, args.map(Observation::of))? || created;
    if changed {
        registers_changed(db, key, found);
    }
    reply.flag(changed);
    Ok(())
}

fn pfcount(db: &mut Keyspace, keys: Args, reply: &mut Reply) -> Result {
    reply.int(match keys.len() {
        1 => estimate(db, &keys[0])?,
        _ => {
            let mut ranks = [0; REGISTERS];
            union(db, keys, &mut ranks)?;
            Histogram::of(&ranks).estimate()
        }
    });
    Ok(())
}

fn pfmerge(db: &mut Keyspace, keys: Args, reply: &mut Reply) -> Result {
    let mut ranks = [0; REGISTERS];
    let (key, encoding) = (&keys[0], union(db, keys, &mut ranks)?);
    let found = db.find_to_write(key);
    let found = found.unwrap_or_else(|| db.put_string(key, None, &Sketch::empty(), None));
    if encoding == Encoding::Dense {
        db.update_string(found, &sketch_at(db, found)?.with_ranks(&ranks));
    } else {
        let all = ranks.iter().enumerate().map(|(index, &rank)| Observation { index, rank });
        observe(db, found, all.filter(|seen| seen.rank > 0))?;
    }
    registers_changed(db, key, found);
    reply.ok();
    Ok(())
}

pub fn sketch_at<'a>(db: &'a Keyspace, found: Found) -> Result<Sketch<'a>> {
    Ok(Sketch::parse(db.string_at(found)?)?)
}

/// Returns whether any register changed.
fn observe(
    db: &mut Keyspace,
    found: Found,
    observations: impl Iterator<Item = Observation>,
) -> Result<bool> {
    let sketch = sketch_at(db, found)?;
    if sketch.encoding == Encoding::Dense {
        return Ok(db.edit_string(found, 0, |bytes| sketch::observe_dense(bytes, observations)));
    }
    let changed = sketch.observe_sparse(observations, db.settings().hll_sparse_max_bytes)?;
    Ok(changed.map(|bytes| db.update_string(found, &bytes)).is_some())
}

fn registers_changed(db: &mut Keyspace, key: &[u8], found: Found) {
    db.edit_string(found, 0, sketch::invalidate_estimate);
    db.changed(key, PFADD);
}

fn estimate(db: &mut Keyspace, key: &[u8]) -> Result<i64> {
    let Some(found) = db.find(key) else { return Ok(0) };
    let sketch = sketch_at(db, found)?;
    if let Some(estimate) = sketch.cached_estimate() {
        return Ok(estimate);
    }
    let estimate = sketch.estimate()?;
    db.edit_string(found, 0, |bytes| sketch::cache_estimate(bytes, estimate));
    db.changed(key, RECODED);
    Ok(estimate)
}

/// Raises `ranks` to those of each key, and returns the encoding for them: dense if any of `keys` is.
fn union(db: &mut Keyspace, keys: Args, ranks: &mut Ranks) -> Result<Encoding> {
    let mut encoding = Encoding::Sparse;
    for key in keys {
        let Some(bytes) = db.read_string(key)? else { continue };
        let sketch = Sketch::parse(bytes)?;
        sketch.merge_into(ranks)?;
        if sketch.encoding == Encoding::Dense {
            encoding = Encoding::Dense;
        }
    }
    Ok(encoding)
}
