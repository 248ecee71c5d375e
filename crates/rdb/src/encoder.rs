//! Turns keys into the chunks of a file.

use std::mem;

use darter_store::{DbIndex, Entry};

use crate::format::opcode;
use crate::output::Output;
use crate::{Compression, Format, SavedUsage, codec};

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

    /// # Panics
    /// If a hash has field deadlines and the format has none.
    pub fn key(&mut self, db: DbIndex, entry: Entry, usage: Option<SavedUsage>) {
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
        codec::encode(entry.value(), &mut self.out);
    }
}
