//! Looking inside a HyperLogLog, and testing the implementation.

use super::count::{RECODED, sketch_at};
use super::error::HllError;
use super::register::{Histogram, Observation, REGISTERS};
use super::sketch::{Encoding, Sketch};
use super::sparse::{self, Run};
use crate::keyspace::Found;
use crate::prelude::*;
use crate::{Keyword, echo};

pub const COMMANDS: &[Command] = &[
    Spec::new("pfdebug", 3)
        .flags(&[Write, DenyOom, Admin])
        .acl(&[Category::HyperLogLog])
        .keys(&[KeySpec::at(2, &[Rw, Access])])
        .docs(
            "2.8.9",
            "<GETREG | DECODE | ENCODING | TODENSE> key",
            "Shows or changes how a HyperLogLog is encoded.",
        )
        .runs(pfdebug),
    Spec::new("pfselftest", 1)
        .flags(&[Admin])
        .acl(&[Category::HyperLogLog])
        .docs("2.8.9", "", "Checks the HyperLogLog encodings and estimator.")
        .runs(pfselftest),
];

fn pfdebug(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let (subcommand, key) = (Keyword::new(&args[0]), &args[1]);
    let found = db.find_to_write(key).ok_or(HllError::Missing)?;
    let sketch = sketch_at(db, found)?;
    match (&*subcommand, sketch.encoding) {
        (b"ENCODING", Encoding::Dense) => reply.status("dense"),
        (b"ENCODING", Encoding::Sparse) => reply.status("sparse"),
        (b"DECODE", Encoding::Dense) => return Err(HllError::NotSparse.into()),
        (b"DECODE", Encoding::Sparse) => reply.bulk(describe_runs(sketch.body())?),
        (b"TODENSE", _) => reply.flag(make_dense(db, key, found)?),
        (b"GETREG", _) => {
            reply.array(REGISTERS);
            sketch.ranks()?.iter().for_each(|rank| reply.count((*rank).into()));
            make_dense(db, key, found)?;
        }
        _ => return Err(HllError::UnknownSubcommand(echo(subcommand.raw)).into()),
    }
    Ok(())
}

/// Returns whether the sketch was sparse.
fn make_dense(db: &mut Keyspace, key: &[u8], found: Found) -> Result<bool> {
    let sketch = sketch_at(db, found)?;
    let was_sparse = sketch.encoding == Encoding::Sparse;
    if was_sparse {
        db.update_string(found, &sketch.with_ranks(&sketch.ranks()?));
        db.changed(key, RECODED);
    }
    Ok(was_sparse)
}

fn describe_runs(body: &[u8]) -> Result<String, HllError> {
    // A damaged sketch is worth describing, unless it has more runs than any could.
    if sparse::runs(body).nth(REGISTERS).is_some() {
        return Err(HllError::Corrupt);
    }
    let runs = sparse::runs(body).map(|(Run { rank, len }, bytes)| match (rank, bytes.len()) {
        (0, 1) => format!("z:{len}"),
        (0, _) => format!("Z:{len}"),
        _ => format!("v:{rank},{len}"),
    });
    Ok(runs.collect::<Vec<_>>().join(" "))
}

/// The last of these makes the sketch dense.
const TEST_SIZES: [u32; 5] = [1, 10, 100, 1000, 100_000];
const TEST_SPARSE_BYTES: usize = 3000;

/// Three times the standard error, which is 0.81%.
const TEST_TOLERANCE: f64 = 0.025;

fn pfselftest(_: &mut Keyspace, _: Args, reply: &mut Reply) -> Result {
    let empty = Sketch::empty();
    for size in TEST_SIZES {
        let observations = (0..size).map(|element| Observation::of(&element.to_le_bytes()));
        let mut ranks = [0; REGISTERS];
        observations.clone().for_each(|seen| ranks[seen.index] = ranks[seen.index].max(seen.rank));
        let bytes = Sketch::parse(&empty)?.observe_sparse(observations, TEST_SPARSE_BYTES)?;
        if Sketch::parse(bytes.as_ref().unwrap_or(&empty))?.ranks()? != ranks {
            return Err(HllError::TestFailed("a register lost its rank").into());
        }
        let ratio = Histogram::of(&ranks).estimate() as f64 / f64::from(size);
        if (ratio - 1.0).abs() > TEST_TOLERANCE {
            return Err(HllError::TestFailed("an estimate is too far off").into());
        }
    }
    reply.ok();
    Ok(())
}
