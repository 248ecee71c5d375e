//! Encodes stores as an RDB file.

use std::io::{self, Write};

use darter_base::REDIS_VERSION;
use darter_commands::{rdb_compression, saved_usage, usage_mode};
use darter_config::Settings;
use darter_rdb::{Checksum, Encoder, Extras, Format, LargeKey, Writer};
use darter_store::{DbIndex, Entry, Store, UsageMode};

pub fn checksum(settings: &Settings) -> Checksum {
    if settings.rdbchecksum { Checksum::On } else { Checksum::Off }
}

/// The size of a chunk in bytes: large enough that its system call costs little.
pub(crate) const CHUNK_BYTES: usize = 128 << 10;

/// How many keys are walked between checks of the size of the chunk.
const KEYS_PER_STEP: usize = 64;

/// The part of an RDB file before the keys: the version, the aux fields and the functions.
pub struct Header {
    pub format: Format,
    checksum: Checksum,
    pub extras: Extras,
}

impl Header {
    /// The aux fields of `extras` follow those that every file has.
    pub fn new(format: Format, settings: &Settings, now: i64, extras: Extras) -> Self {
        let common = [
            ("redis-ver", REDIS_VERSION.to_string()),
            ("redis-bits", usize::BITS.to_string()),
            ("darter-ver", env!("CARGO_PKG_VERSION").to_string()),
            ("ctime", (now / 1000).to_string()),
        ];
        let common = common.into_iter().map(|(name, value)| (name.into(), value.into()));
        let extras = Extras { aux: common.chain(extras.aux).collect(), ..extras };
        Header { format, checksum: checksum(settings), extras }
    }

    pub fn write_to<W: Write>(&self, output: W) -> io::Result<Writer<W>> {
        Writer::new(output, self.format, self.checksum, &self.extras)
    }
}

/// Encodes entries, with what the eviction policy knows of their use.
pub(crate) struct KeyEncoder {
    encoder: Encoder,
    usage_mode: UsageMode,
    now: i64,
}

impl KeyEncoder {
    pub fn new(format: Format, settings: &Settings, now: i64) -> Self {
        let encoder = Encoder::new(format, rdb_compression(settings));
        KeyEncoder { encoder, usage_mode: usage_mode(settings), now }
    }

    /// Returns a large key, which is not part of the chunk.
    #[inline]
    pub fn add(&mut self, db: DbIndex, entry: Entry) -> Option<LargeKey> {
        self.encoder.key(db, entry, saved_usage(entry, self.usage_mode, self.now))
    }

    #[inline]
    pub fn full_chunk(&mut self) -> Option<Vec<u8>> {
        let is_full = self.encoder.pending_bytes() >= CHUNK_BYTES - CHUNK_BYTES / 8;
        is_full.then(|| self.encoder.take_chunk(CHUNK_BYTES))
    }

    pub fn last_chunk(&mut self) -> Vec<u8> {
        self.encoder.take_chunk(0)
    }
}

/// The data of every shard, to be written while nothing else runs.
pub struct FrozenData<'a> {
    /// How many changes there have ever been.
    pub changes: u64,
    header: Header,
    keys: KeyEncoder,
    stores: Vec<&'a Store>,
}

impl<'a> FrozenData<'a> {
    pub fn new(
        header: Header,
        stores: Vec<&'a Store>,
        changes: u64,
        settings: &Settings,
        now: i64,
    ) -> Self {
        FrozenData { changes, keys: KeyEncoder::new(header.format, settings, now), header, stores }
    }

    /// Leaves out the replication position, for data that does not match any offset in the stream.
    pub fn without_position(mut self) -> Self {
        self.header.extras.aux.retain(|(name, _)| !name.starts_with(b"repl-"));
        self
    }

    pub fn write_to(mut self, output: impl Write) -> io::Result<()> {
        let mut writer = self.header.write_to(output)?;
        for store in self.stores {
            for db in Store::databases_in_use([store]) {
                let mut cursor = 0;
                loop {
                    let mut large = Vec::new();
                    cursor = store.scan(db, cursor, KEYS_PER_STEP, |entry| {
                        large.extend(self.keys.add(db, entry));
                    });
                    large.into_iter().try_for_each(|key| writer.large_key(key, || Ok(())))?;
                    if let Some(chunk) = self.keys.full_chunk() {
                        writer.chunk(&chunk)?;
                    }
                    if cursor == 0 {
                        break;
                    }
                }
            }
        }
        writer.chunk(&self.keys.last_chunk())?;
        writer.finish().map(drop)
    }
}
