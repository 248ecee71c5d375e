//! The numbers of the format: versions, value types and opcodes.

use crc_fast::{CrcAlgorithm, Digest};

/// The version that is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Version 11, which Redis 7.2 and Valkey both read. It has no field deadlines.
    Common,
    /// Version 12, of Redis 7.4.
    Redis,
    /// Version 80, of Valkey 9.
    Valkey,
}

impl Format {
    pub(crate) fn version(self) -> u16 {
        match self {
            Format::Common => 11,
            Format::Redis => 12,
            Format::Valkey => 80,
        }
    }
}

/// Redis and Valkey gave different meanings to the numbers that each added after the fork.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Redis,
    Valkey,
}

impl Dialect {
    pub fn of(version: u16) -> Option<Dialect> {
        match version {
            1..=15 => Some(Dialect::Redis),
            80 => Some(Dialect::Valkey),
            _ => None,
        }
    }
}

/// The `rdbchecksum` setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Checksum {
    On,
    Off,
}

/// What a file holds besides keys.
#[derive(Clone, Debug, Default)]
pub struct Extras {
    /// Facts such as `redis-ver` and `repl-id`, each with its value.
    pub aux: Vec<(Vec<u8>, Vec<u8>)>,
    /// The source of each function library.
    pub functions: Vec<Vec<u8>>,
}

/// How much a key had been used when it was saved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SavedUsage {
    IdleSeconds(u64),
    Frequency(u8),
}

pub fn new_checksum() -> Digest {
    Digest::new(CrcAlgorithm::Crc64Redis)
}

/// The first byte of a length: its top two bits, or all of it.
pub mod length {
    pub const BITS_14: u8 = 0x40;
    pub const BITS_32: u8 = 0x80;
    pub const BITS_64: u8 = 0x81;
    pub const INT_8: u8 = 0xc0;
    pub const INT_16: u8 = 0xc1;
    pub const INT_32: u8 = 0xc2;
    pub const LZF: u8 = 0xc3;
}

pub mod opcode {
    pub const HASH_TEMPLATE: u8 = 242;
    /// Valkey uses this number for a slot that is being imported.
    pub const KEY_METADATA: u8 = 243;
    pub const SLOT_INFO: u8 = 244;
    pub const FUNCTION: u8 = 245;
    pub const EARLY_FUNCTION: u8 = 246;
    pub const MODULE_AUX: u8 = 247;
    pub const IDLE: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const RESIZE_DB: u8 = 251;
    pub const DEADLINE_MS: u8 = 252;
    pub const DEADLINE_SECONDS: u8 = 253;
    pub const SELECT_DB: u8 = 254;
    pub const END: u8 = 255;
}

/// The types that are written or refused by name. Each `Codec::layout` lists those that it reads.
pub mod type_byte {
    pub const STRING: u8 = 0;
    pub const SET: u8 = 2;
    pub const HASH: u8 = 4;
    pub const SORTED_SET: u8 = 5;
    pub const EARLY_MODULE: u8 = 6;
    pub const MODULE: u8 = 7;
    pub const INTSET: u8 = 11;
    pub const PACKED_HASH: u8 = 16;
    pub const PACKED_SORTED_SET: u8 = 17;
    pub const LIST: u8 = 18;
    pub const PACKED_SET: u8 = 20;
    pub const STREAM: u8 = 21;
    pub const VALKEY_TIMED_HASH: u8 = 22;
    pub const TIMED_HASH: u8 = 24;
    pub const PACKED_TIMED_HASH: u8 = 25;
    pub const ARRAY: u8 = 28;
}
