//! RDB files and RESTORE payloads: each is refused, or gives values that can be written again.

use crc_fast::CrcAlgorithm;
use darter_commands::rdb_limits;
use darter_rdb::{Checksum, Compression, Limits, Reader, Result, payload};
use darter_store::{Object, Value};

use crate::small_limits;

/// The oldest version with today's checksum, the common one, Redis's newest and Valkey's.
const VERSIONS: [u16; 4] = [6, 11, 15, 80];

/// Input that starts like an RDB file is read as one. Any other is a choice of version, then a
/// payload's body.
pub fn run(input: &[u8]) {
    let limits = rdb_limits(&small_limits());
    match input {
        [] => {}
        [b'R' | b'V', ..] => drop(read_file(input, &limits)),
        [version, body @ ..] => {
            let sealed = seal(body, VERSIONS[usize::from(*version) % VERSIONS.len()]);
            drop(payload::restore_functions(&sealed));
            drop(payload::restore(&sealed, &limits).map(|object| write_again(&object, &limits)));
        }
    }
}

/// Adds the footer, whose checksum a fuzzer would never find.
pub fn seal(body: &[u8], version: u16) -> Vec<u8> {
    let mut sealed = [body, &version.to_le_bytes()].concat();
    sealed.extend(crc_fast::checksum(CrcAlgorithm::Crc64Redis, &sealed).to_le_bytes());
    sealed
}

fn read_file(file: &[u8], limits: &Limits) -> Result<()> {
    let mut reader = Reader::new(file, Checksum::Off)?;
    while let Some(batch) = reader.next_batch()? {
        for key in &batch.keys {
            write_again(&batch.decode(key, limits)?.into(), limits);
        }
    }
    Ok(())
}

fn write_again(object: &Object, limits: &Limits) {
    let dumped = payload::dump(Value::Object(object), Compression::On);
    payload::restore(&dumped, limits).expect("what was accepted once is accepted again");
}
