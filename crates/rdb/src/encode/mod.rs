//! Turns keys and values into bytes.
//!
//! Collections are written element by element, which leaves each reader to pack them by its own
//! settings.

mod listpack;
mod stream;

use std::mem;

use darter_resp::number::parse_int;
use darter_store::{DbIndex, Entry, Hash, Object, Value};

use crate::format::{length, opcode, tag};
use crate::lzf::Compressor;
use crate::{Format, Use};

/// A string of at most this many bytes has too little to gain from compression.
const LONGEST_UNCOMPRESSED: usize = 20;

/// The bytes that compression has to save, to pay for the extra lengths.
const LEAST_SAVING: usize = 4;

/// The `rdbcompression` setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    On,
    Off,
}

/// Makes chunks of a file. They can be written in any order, since each selects its own databases.
pub struct Encoder {
    pub(crate) out: Vec<u8>,
    format: Format,
    db: Option<DbIndex>,
    /// With room for its output.
    compressor: Option<(Compressor, Vec<u8>)>,
}

impl Encoder {
    pub fn new(format: Format, compression: Compression) -> Self {
        let compressor = (compression == Compression::On).then(Default::default);
        Encoder { out: Vec::new(), format, db: None, compressor }
    }

    /// The size of the chunk so far.
    pub fn pending_bytes(&self) -> usize {
        self.out.len()
    }

    /// Ends the chunk, and starts one with room for `capacity` bytes.
    pub fn take_chunk(&mut self, capacity: usize) -> Vec<u8> {
        self.db = None;
        mem::replace(&mut self.out, Vec::with_capacity(capacity))
    }

    /// # Panics
    /// If a hash has field deadlines and the format has none.
    pub fn key(&mut self, db: DbIndex, entry: Entry, usage: Option<Use>) {
        if self.db.replace(db) != Some(db) {
            self.out.push(opcode::SELECT_DB);
            self.length(db.0.into());
        }
        if let Some(deadline) = entry.deadline() {
            self.out.push(opcode::DEADLINE_MS);
            self.milliseconds(deadline.0);
        }
        match usage {
            Some(Use::IdleSeconds(seconds)) => {
                self.out.push(opcode::IDLE);
                self.length(seconds);
            }
            Some(Use::Frequency(counter)) => self.out.extend([opcode::FREQUENCY, counter]),
            None => {}
        }
        self.tag(entry.value());
        self.string(entry.key());
        self.value(entry.value());
    }

    pub(crate) fn function(&mut self, source: &[u8]) {
        self.out.push(opcode::FUNCTION);
        self.string(source);
    }

    pub(crate) fn tag(&mut self, value: Value) {
        self.out.push(match value {
            Value::Inline(_) | Value::Object(Object::String(_)) => tag::STRING,
            Value::Object(Object::List(_)) => tag::LIST,
            Value::Object(Object::Set(_)) => tag::SET,
            Value::Object(Object::SortedSet(_)) => tag::SORTED_SET,
            Value::Object(Object::Stream(_)) => tag::STREAM,
            Value::Object(Object::Hash(hash)) => match (hash.earliest_deadline(), self.format) {
                (None, _) => tag::HASH,
                (_, Format::Redis) => tag::TIMED_HASH,
                (_, Format::Valkey) => tag::VALKEY_TIMED_HASH,
                (_, Format::Common) => panic!("the format was chosen without regard to the data"),
            },
        });
    }

    pub(crate) fn value(&mut self, value: Value) {
        match value {
            Value::Inline(text) => self.string(text),
            Value::Object(Object::String(text)) => self.string(text),
            Value::Object(Object::List(list)) => {
                self.count(list.len());
                list.iter().for_each(|element| self.string(element));
            }
            Value::Object(Object::Set(set)) => {
                self.count(set.len());
                set.iter().for_each(|member| self.string(&member));
            }
            Value::Object(Object::SortedSet(set)) => {
                self.count(set.len());
                // A skip list is quickest to build from its end.
                for (member, score) in set.iter().rev() {
                    self.string(member);
                    self.out.extend(score.to_le_bytes());
                }
            }
            Value::Object(Object::Hash(hash)) => self.hash(hash),
            Value::Object(Object::Stream(stream)) => self.stream(stream),
        }
    }

    fn hash(&mut self, hash: &Hash) {
        let earliest = hash.earliest_deadline();
        let (leading, trailing) = match self.format {
            Format::Valkey => (None, earliest),
            _ => (earliest, None),
        };
        leading.inspect(|earliest| self.milliseconds(earliest.0));
        self.count(hash.len());
        for field in hash.iter() {
            if let Some(earliest) = leading {
                self.length(field.deadline.map_or(0, |at| at.0.abs_diff(earliest.0) + 1));
            }
            self.string(field.name);
            self.string(field.value);
            if trailing.is_some() {
                self.milliseconds(field.deadline.map_or(-1, |at| at.0));
            }
        }
    }

    pub(crate) fn string(&mut self, text: &[u8]) {
        if text.len() <= LONGEST_UNCOMPRESSED {
            if let Some(Ok(value)) = parse_int(text).map(i32::try_from) {
                return self.integer(value);
            }
        } else if let Some((compressor, packed)) = &mut self.compressor {
            packed.clear();
            compressor.compress(text, packed);
            if packed.len() + LEAST_SAVING <= text.len() {
                self.out.push(length::LZF);
                put_length(&mut self.out, packed.len() as u64);
                put_length(&mut self.out, text.len() as u64);
                return self.out.extend_from_slice(packed);
            }
        }
        self.count(text.len());
        self.out.extend_from_slice(text);
    }

    fn integer(&mut self, value: i32) {
        let (prefix, width) = match value {
            -0x80..0x80 => (length::INT_8, 1),
            -0x8000..0x8000 => (length::INT_16, 2),
            _ => (length::INT_32, 4),
        };
        self.out.push(prefix);
        self.out.extend_from_slice(&value.to_le_bytes()[..width]);
    }

    fn milliseconds(&mut self, time: i64) {
        self.out.extend(time.to_le_bytes());
    }

    fn count(&mut self, count: usize) {
        self.length(count as u64);
    }

    fn length(&mut self, length: u64) {
        put_length(&mut self.out, length);
    }
}

fn put_length(out: &mut Vec<u8>, length: u64) {
    let bytes = length.to_be_bytes();
    match length {
        ..0x40 => out.push(bytes[7]),
        0x40..0x4000 => out.extend([length::BITS_14 | bytes[6], bytes[7]]),
        0x4000..=0xffff_ffff => out.extend([length::BITS_32].iter().chain(&bytes[4..])),
        _ => out.extend([length::BITS_64].iter().chain(&bytes)),
    }
}
