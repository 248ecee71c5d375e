//! Reads a file in batches of keys whose values are yet to be decoded.

use std::collections::BTreeSet;
use std::io::{BufRead, ErrorKind};
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use crc_fast::Digest;
use darter_store::{DbIndex, Deadline};

use crate::codec::{Context, Layout, Templates, TypeId};
use crate::format::{Dialect, new_checksum, opcode, type_byte};
use crate::source::{MAX_STRING_BYTES, Slice, Source};
use crate::{Cause, Checksum, Error, Extras, Limits, Loaded, Result, SavedUsage, module};

/// A batch ends after this many bytes, so that it is still in a cache when it is decoded.
const BATCH_BYTES: usize = 128 << 10;

/// The first version whose files end in a checksum.
const FIRST_WITH_CHECKSUM: u16 = 5;

#[derive(Clone, Debug)]
pub struct Key {
    pub db: DbIndex,
    pub deadline: Option<Deadline>,
    pub usage: Option<SavedUsage>,
    layout: Layout,
    name: Range<usize>,
    value: Range<usize>,
}

pub struct Batch {
    pub keys: Vec<Key>,
    names: Vec<u8>,
    bytes: Vec<u8>,
    /// The offset of `bytes` in the file.
    start: u64,
    templates: Arc<Templates>,
}

impl Batch {
    #[inline]
    pub fn name(&self, key: &Key) -> &[u8] {
        &self.names[key.name.clone()]
    }

    #[inline]
    pub fn decode(&self, key: &Key, limits: &Limits) -> Result<Loaded<'_>> {
        let bytes = &self.bytes[key.value.clone()];
        let mut input = Slice::new(bytes, self.offset(key), limits.string_bytes);
        key.layout.decode(&mut input, Context { templates: &self.templates, limits })
    }

    /// Where the key's value is in the file.
    pub fn offset(&self, key: &Key) -> u64 {
        self.start + key.value.start as u64
    }
}

/// A file as a [`Source`] that keeps the bytes read since the last batch.
struct Recording<R> {
    input: R,
    bytes: Vec<u8>,
    start: u64,
}

impl<R: BufRead> Source for Recording<R> {
    #[inline]
    fn take(&mut self, mut count: u64) -> Result<&[u8]> {
        let from = self.bytes.len();
        while count > 0 {
            let available = match self.input.fill_buf() {
                Ok([]) => return Err(self.error(Cause::Truncated)),
                Ok(available) => available,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(self.error(Cause::Io(error))),
            };
            let len = count.min(available.len() as u64) as usize;
            self.bytes.extend_from_slice(&available[..len]);
            self.input.consume(len);
            count -= len as u64;
        }
        Ok(&self.bytes[from..])
    }

    fn offset(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }
}

impl<R: BufRead> Recording<R> {
    #[inline]
    fn string_onto(&mut self, out: &mut Vec<u8>) -> Result {
        let (from, offset) = (self.bytes.len(), self.offset());
        self.skip_string()?;
        out.extend_from_slice(&Slice::new(&self.bytes[from..], offset, MAX_STRING_BYTES).string()?);
        Ok(())
    }

    fn string(&mut self) -> Result<Vec<u8>> {
        let mut text = Vec::new();
        self.string_onto(&mut text).map(|()| text)
    }
}

/// Consumes nothing beyond the file's last byte, so that commands may follow it.
pub struct Reader<R> {
    source: Recording<R>,
    version: u16,
    dialect: Dialect,
    checksum: Option<Digest>,
    templates: Arc<Templates>,
    db: DbIndex,
    extras: Extras,
    skipped_modules: BTreeSet<String>,
    has_ended: bool,
}

impl<R: BufRead> Reader<R> {
    pub fn new(input: R, checksum: Checksum) -> Result<Self> {
        let mut source = Recording { input, bytes: Vec::new(), start: 0 };
        let header: [u8; 9] = source.array()?;
        let digits = header.strip_prefix(b"REDIS").or(header.strip_prefix(b"VALKEY"));
        let version = digits.and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
        let version = version.ok_or(Error { offset: 0, cause: Cause::Signature })?;
        Ok(Reader {
            dialect: Dialect::of(version).ok_or_else(|| source.error(Cause::Version(version)))?,
            source,
            version,
            checksum: (checksum == Checksum::On).then(new_checksum),
            templates: Arc::default(),
            db: DbIndex::default(),
            extras: Extras::default(),
            skipped_modules: BTreeSet::new(),
            has_ended: false,
        })
    }

    /// The modules whose records have been passed over. None of those held a key.
    pub fn skipped_modules(&self) -> impl Iterator<Item = &str> {
        self.skipped_modules.iter().map(String::as_str)
    }

    pub fn into_extras(self) -> Extras {
        self.extras
    }

    /// `None` once the end has been reached and the checksum found to be right.
    pub fn next_batch(&mut self) -> Result<Option<Batch>> {
        if self.has_ended {
            return Ok(None);
        }
        let (mut keys, mut names) = (Vec::new(), Vec::new());
        self.source.bytes.reserve(BATCH_BYTES + BATCH_BYTES / 8);
        while !self.has_ended && self.source.bytes.len() < BATCH_BYTES {
            keys.extend(self.next_key(&mut names)?);
        }
        let (start, bytes) = (self.source.start, mem::take(&mut self.source.bytes));
        self.source.start += bytes.len() as u64;
        if let Some(checksum) = &mut self.checksum {
            checksum.update(&bytes);
        }
        if self.has_ended && self.version >= FIRST_WITH_CHECKSUM {
            // A server with checksums turned off writes zero.
            let stated = u64::from_le_bytes(self.source.array()?);
            if stated != 0 && self.checksum.is_some_and(|actual| actual.finalize() != stated) {
                return Err(self.source.error(Cause::Checksum));
            }
        }
        Ok(Some(Batch { keys, names, bytes, start, templates: self.templates.clone() }))
    }

    #[inline]
    fn next_key(&mut self, names: &mut Vec<u8>) -> Result<Option<Key>> {
        let source = &mut self.source;
        let (mut deadline, mut usage) = (None, None);
        let type_byte = loop {
            match source.byte()? {
                opcode::DEADLINE_MS => deadline = Some(Deadline(source.milliseconds()?)),
                opcode::DEADLINE_SECONDS => {
                    let seconds = i32::from_le_bytes(source.array()?);
                    deadline = Some(Deadline(i64::from(seconds) * 1000));
                }
                opcode::IDLE => usage = Some(SavedUsage::IdleSeconds(source.length()?)),
                opcode::FREQUENCY => usage = Some(SavedUsage::Frequency(source.byte()?)),
                opcode::KEY_METADATA if self.dialect == Dialect::Redis => {
                    self.skipped_modules.extend(module::skip_metadata(source)?);
                }
                opcode @ opcode::HASH_TEMPLATE.. => return self.read_opcode(opcode).map(|()| None),
                type_byte => break type_byte,
            }
        };
        let name_start = names.len();
        let layout = if type_byte == type_byte::MODULE {
            source.string_onto(names)?;
            let id = source.length()?;
            Layout::of(TypeId::Module(id)).map_err(|_| {
                let key = names[name_start..].into();
                source.error(Cause::Module { module: module::name(id), key })
            })?
        } else {
            let id = TypeId::Byte(type_byte, self.dialect);
            let layout = Layout::of(id).map_err(|cause| source.error(cause))?;
            source.string_onto(names)?;
            layout
        };
        let value_start = source.bytes.len();
        layout.skip(source, &self.templates)?;
        let (name, value) = (name_start..names.len(), value_start..source.bytes.len());
        Ok(Some(Key { db: self.db, deadline, usage, layout, name, value }))
    }

    /// Acts on an opcode that belongs to no key.
    fn read_opcode(&mut self, opcode: u8) -> Result {
        let source = &mut self.source;
        match opcode {
            opcode::END => self.has_ended = true,
            opcode::SELECT_DB => {
                let db = source.length()?.try_into().map(DbIndex);
                self.db = db.map_err(|_| source.error(Cause::Corrupt("database number")))?;
            }
            opcode::RESIZE_DB => source.skip_lengths(2)?,
            opcode::SLOT_INFO => source.skip_lengths(3)?,
            opcode::AUX => self.extras.aux.push((source.string()?, source.string()?)),
            opcode::FUNCTION => self.extras.functions.push(source.string()?),
            opcode::HASH_TEMPLATE if self.dialect == Dialect::Redis => {
                let (id, mut names) = (source.length()?, Vec::new());
                source.repeat(|source| source.string().map(|name| names.push(name)))?;
                let declared = Arc::make_mut(&mut self.templates).declare(id, names);
                declared.map_err(|cause| source.error(cause))?;
            }
            opcode::MODULE_AUX => _ = self.skipped_modules.insert(module::skip_record(source)?),
            _ => {
                return Err(source.error(match opcode {
                    opcode::EARLY_FUNCTION => Cause::Unsupported("pre-release functions"),
                    opcode::KEY_METADATA => Cause::Unsupported("cluster slots in mid-import"),
                    _ => Cause::UnknownType(opcode),
                }));
            }
        }
        Ok(())
    }
}
