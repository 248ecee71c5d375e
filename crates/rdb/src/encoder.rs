//! Turns keys into the chunks of a file.

use std::{io, mem};

use darter_store::{DbIndex, Entry, FrozenString, Object, Value};

use crate::format::opcode;
use crate::output::{Drain, Output};
use crate::{Compression, Format, SavedUsage, codec};

/// A value of more than this many bytes can take over a millisecond to encode.
const MAX_ENCODED_AT_ONCE: usize = 256 << 10;

/// A key as it was at one moment, whose value has yet to be encoded. It shares that value's blocks,
/// so it is made in constant time. A [`Writer`](crate::Writer) on any thread can finish it.
pub struct LargeKey {
    /// All that comes before the value.
    head: Vec<u8>,
    format: Format,
    compression: Compression,
    value: LargeValue,
    bytes: usize,
}

enum LargeValue {
    String(FrozenString),
    Collection(Object),
}

impl LargeKey {
    /// The memory that its value takes.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn encode(self, drain: Drain) -> io::Result<()> {
        let mut out = Output::new(self.format, self.compression);
        out.bytes = self.head;
        match &self.value {
            LargeValue::String(string) => out.frozen_string(string, drain),
            LargeValue::Collection(object) => {
                codec::encode_with(Value::Object(object), &mut out, drain)
            }
        }?;
        drain(&mut out.bytes)
    }
}

/// Makes chunks of a file. They can be written in any order, since each selects its own databases.
pub struct Encoder {
    out: Output,
    db: Option<DbIndex>,
}

impl Encoder {
    pub fn new(format: Format, compression: Compression) -> Self {
        Encoder { out: Output::new(format, compression), db: None }
    }

    /// The size of the chunk so far.
    pub fn pending_bytes(&self) -> usize {
        self.out.bytes.len()
    }

    /// Ends the chunk, and starts one with room for `capacity` bytes.
    pub fn take_chunk(&mut self, capacity: usize) -> Vec<u8> {
        self.db = None;
        mem::replace(&mut self.out.bytes, Vec::with_capacity(capacity))
    }

    /// Adds a key to the chunk, or returns it if it is large.
    ///
    /// # Panics
    /// If a hash has field deadlines and the format has none.
    #[must_use]
    pub fn key(
        &mut self,
        db: DbIndex,
        entry: Entry,
        usage: Option<SavedUsage>,
    ) -> Option<LargeKey> {
        let object = match entry.value() {
            Value::Object(object) if object.heap_bytes() > MAX_ENCODED_AT_ONCE => object,
            value => {
                self.head(db, entry, usage);
                codec::encode(value, &mut self.out);
                return None;
            }
        };
        let (format, compression) = (self.out.format, self.out.compression());
        let mut own = Encoder::new(format, Compression::Off);
        own.head(db, entry, usage);
        let value = match object {
            Object::String(string) => LargeValue::String(string.freeze()),
            collection => LargeValue::Collection(collection.clone()),
        };
        Some(LargeKey {
            head: own.out.bytes,
            format,
            compression,
            value,
            bytes: object.heap_bytes(),
        })
    }

    #[inline]
    fn head(&mut self, db: DbIndex, entry: Entry, usage: Option<SavedUsage>) {
        if self.db.replace(db) != Some(db) {
            self.out.bytes.push(opcode::SELECT_DB);
            self.out.length(db.0.into());
        }
        if let Some(deadline) = entry.deadline() {
            self.out.bytes.push(opcode::DEADLINE_MS);
            self.out.milliseconds(deadline.0);
        }
        match usage {
            Some(SavedUsage::IdleSeconds(seconds)) => {
                self.out.bytes.push(opcode::IDLE);
                self.out.length(seconds);
            }
            Some(SavedUsage::Frequency(counter)) => {
                self.out.bytes.extend([opcode::FREQUENCY, counter])
            }
            None => {}
        }
        self.out.bytes.push(codec::type_byte(entry.value(), self.out.format));
        self.out.string(entry.key());
    }
}
