//! Writes, as commands that have the same effect wherever and whenever they are replayed.

use std::ops::Range;

use bytes::Bytes;
use darter_resp::{MIN_SHARED_BYTES, Mark, Reply};
use darter_store::{DbIndex, LongString};

/// An emptied journal frees its buffer if that is larger than this.
const MAX_KEPT_BYTES: usize = 256 << 10;

/// A value keeps its request's buffer only if it is this many times as long as the rest.
const WASTE_SHARE: usize = 32;

/// Which readers of the write log get an entry. Only `redis.set_repl` leaves any out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Recipients {
    #[default]
    All,
    File,
    Replicas,
    Nobody,
}

/// One command in RESP: a range of a buffer, in which long arguments are shared.
pub type Encoded<'a> = (&'a Reply, Range<Mark>);

/// The entries of the write log that one core has made and not yet handed on.
#[derive(Debug, Default)]
pub struct Journal {
    /// Whether there is a write log: an append-only file or a replica.
    pub enabled: bool,
    /// Whether the running command has logged other commands in place of itself.
    pub is_rewritten: bool,
    /// Who gets the writes of the running command.
    pub recipients: Recipients,
    /// The buffer that the running request arrived in, if that is large. Whoever sets it clears it.
    pub input: Option<Bytes>,
    /// The last long value that was copied into a key, until the next entry.
    kept: Option<Bytes>,
    encoded: Reply,
    ends: Vec<(DbIndex, Recipients, Mark)>,
}

impl Journal {
    /// The number of entries.
    #[inline]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The size of the entries.
    pub fn bytes(&self) -> usize {
        self.encoded.len()
    }

    /// The size of the buffer for the entries.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.encoded.capacity()
    }

    /// A long `argument` for a value to keep. It is the request's own buffer, if there is little else in
    /// that, and otherwise a copy that the next entry may share.
    #[cold]
    pub(super) fn keep(&mut self, argument: &[u8]) -> LongString {
        let is_whole = |input: &Bytes| input.len() <= argument.len() + argument.len() / WASTE_SHARE;
        if let Some(input) = self.input.as_ref().filter(|it| is_whole(it) && contains(it, argument))
        {
            let start = argument.as_ptr().addr() - input.as_ptr().addr();
            return LongString::at_end_of(input.slice(..start + argument.len()), start);
        }
        let copy = Bytes::copy_from_slice(argument);
        self.kept = self.enabled.then(|| copy.clone());
        copy.into()
    }

    pub fn append(&mut self, db: DbIndex, command: impl IntoIterator<Item: AsRef<[u8]>>) {
        self.append_for(self.recipients, db, command);
    }

    /// Adds an expiry or an eviction. Every reader gets it, or a replica would keep the key forever.
    pub fn append_removal(&mut self, db: DbIndex, command: impl IntoIterator<Item: AsRef<[u8]>>) {
        self.append_for(Recipients::All, db, command);
    }

    fn append_for<I>(&mut self, recipients: Recipients, db: DbIndex, command: I)
    where
        I: IntoIterator<Item: AsRef<[u8]>>,
    {
        let kept = self.kept.take();
        if self.enabled && recipients != Recipients::Nobody {
            let shared = |argument: &[u8]| {
                share(self.input.as_ref(), argument)
                    .or_else(|| kept.as_ref().filter(|kept| *kept == argument).cloned())
            };
            self.encoded.counted(Reply::array, |out| {
                let write = |argument: I::Item| match shared(argument.as_ref()) {
                    Some(shared) => out.shared_bulk(shared),
                    None => out.bulk(argument),
                };
                command.into_iter().map(write).count()
            });
            self.ends.push((db, recipients, self.encoded.mark()));
        }
    }

    /// The entries in `range`: each one's database, recipients and RESP encoding.
    pub fn entries(
        &self,
        range: Range<usize>,
    ) -> impl Iterator<Item = (DbIndex, Recipients, Encoded<'_>)> {
        range.map(|index| {
            let (db, recipients, end) = self.ends[index];
            (db, recipients, (&self.encoded, self.start_of(index)..end))
        })
    }

    /// Keeps the first `len` entries.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        if len < self.ends.len() {
            self.drop_from(len);
        }
    }

    fn drop_from(&mut self, len: usize) {
        if len == 0 && self.encoded.capacity() > MAX_KEPT_BYTES {
            (self.encoded, self.ends) = (Reply::default(), Vec::new());
        }
        self.encoded.truncate(self.start_of(len));
        self.ends.truncate(len);
    }

    fn start_of(&self, index: usize) -> Mark {
        index.checked_sub(1).map_or(Mark::default(), |before| self.ends[before].2)
    }
}

/// `argument` without a copy, if it is long and part of `input`.
#[inline]
fn share(input: Option<&Bytes>, argument: &[u8]) -> Option<Bytes> {
    let input = input.filter(|_| argument.len() > MIN_SHARED_BYTES)?;
    contains(input, argument).then(|| input.slice_ref(argument))
}

#[inline]
fn contains(input: &[u8], argument: &[u8]) -> bool {
    input.as_ptr_range().contains(&argument.as_ptr())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_argument_is_shared_with_its_request_or_its_value() {
        let input = Bytes::from(vec![1; 2 * MIN_SHARED_BYTES + 4]);
        let (whole, half) = (&input[1..], &input[..MIN_SHARED_BYTES + 1]);
        let mut journal =
            Journal { enabled: true, input: Some(input.clone()), ..Journal::default() };
        assert_eq!(journal.keep(whole).as_ptr(), whole.as_ptr());
        assert_ne!(journal.keep(half).as_ptr(), half.as_ptr());
        let (equal, other) = (half.to_vec(), vec![2; half.len()]);
        journal.append(DbIndex(0), [whole, &equal, &other]);
        assert!((other.len()..other.len() + 100).contains(&journal.encoded.copied_len()));
    }

    #[test]
    fn a_large_buffer_is_not_kept() {
        let mut journal = Journal { enabled: true, ..Journal::default() };
        journal.append(DbIndex(0), [vec![0; MAX_KEPT_BYTES]]);
        journal.truncate(0);
        assert_eq!(journal.encoded.capacity(), 0);
    }
}
