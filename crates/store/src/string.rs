//! A string that is too long to be kept inside its entry.

use std::collections::BTreeMap;
use std::ops::{Deref, Range};
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::{fmt, mem};

use bytes::{Bytes, BytesMut};

use crate::shared::{Shared, Walk};
use crate::{Digest, ValueType};

/// A string grows by a sixteenth at a time, and by this many bytes at most. The heap moves larger
/// blocks without copying them.
const MAX_SPARE_BYTES: usize = 1 << 20;

/// The unit in which a [`FrozenString`] is read, and copied ahead of a change.
const PIECE_BYTES: usize = 64 << 10;

/// Replies share its bytes.
#[derive(Clone)]
pub struct LongString(Shared<Parts>);

struct Parts {
    buffer: Bytes,
    /// Where the string starts in the buffer. It runs to the end.
    start: usize,
    /// The latest frozen view, while it is being read.
    frozen: Mutex<Weak<Mutex<Frozen>>>,
}

impl Clone for Parts {
    fn clone(&self) -> Self {
        Parts { buffer: self.buffer.clone(), start: self.start, frozen: Mutex::default() }
    }
}

/// A string as it was at one moment, to be read on any thread. A later change copies only the
/// pieces that it touches.
pub struct FrozenString {
    state: Arc<Mutex<Frozen>>,
    len: usize,
}

struct Frozen {
    /// The string as it is, or as it was when it was deleted or replaced.
    current: Bytes,
    len: usize,
    /// The pieces that have changed, by number, as they were.
    originals: BTreeMap<usize, Box<[u8]>>,
}

impl LongString {
    /// The end of `buffer`, from `start` on. Unlike a slice, it can grow without being moved to the
    /// front.
    pub fn at_end_of(buffer: Bytes, start: usize) -> Self {
        assert!(start <= buffer.len());
        LongString(Shared::new(Parts { buffer, start, frozen: Mutex::default() }))
    }

    /// Its bytes, without a copy.
    #[inline]
    pub fn share(&self) -> Bytes {
        self.0.buffer.slice(self.0.start..)
    }

    pub fn freeze(&self) -> FrozenString {
        let (current, len) = (self.share(), self.len());
        let state = Arc::new(Mutex::new(Frozen { current, len, originals: BTreeMap::new() }));
        *lock(&self.0.frozen) = Arc::downgrade(&state);
        FrozenString { state, len }
    }

    /// See [`Store::edit_string`](crate::Store::edit_string).
    pub(crate) fn edit<R>(
        &mut self,
        min_len: usize,
        changed: impl Iterator<Item = Range<usize>>,
        edit: impl FnOnce(&mut [u8]) -> R,
    ) -> R {
        let Parts { buffer, start, frozen } = &mut *self.0;
        let frozen = frozen.get_mut().expect("a panic aborts").upgrade();
        let mut frozen = frozen.as_deref().map(lock);
        if let Some(frozen) = &mut frozen {
            changed.for_each(|range| frozen.preserve(range));
            // With the view's share gone, the bytes can be changed where they are.
            frozen.current = Bytes::new();
        }
        let mut padded = padded(mem::take(buffer), *start + min_len);
        let result = edit(&mut padded[*start..]);
        *buffer = padded.freeze();
        if let Some(frozen) = &mut frozen {
            frozen.current = buffer.slice(*start..);
        }
        result
    }
}

/// Copies the bytes only if they are shared, or if they more than double.
fn padded(bytes: Bytes, min_len: usize) -> BytesMut {
    if min_len > 2 * bytes.len() {
        // Memory that comes zeroed from the kernel need not be written.
        let mut zeroed = BytesMut::zeroed(min_len);
        zeroed[..bytes.len()].copy_from_slice(&bytes);
        return zeroed;
    }
    let mut bytes = BytesMut::from(bytes);
    if min_len > bytes.capacity() {
        let mut grown = Vec::from(bytes);
        grown.reserve_exact(min_len - grown.len() + (min_len / 16).min(MAX_SPARE_BYTES));
        bytes = Bytes::from(grown).into();
    }
    bytes.resize(min_len.max(bytes.len()), 0);
    bytes
}

impl FrozenString {
    pub fn byte_len(&self) -> usize {
        self.len
    }

    /// Passes a copy of each piece to `visit` in turn, until that fails.
    pub fn try_for_each<E>(&self, mut visit: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        let mut copy = Vec::new();
        (0..self.len.div_ceil(PIECE_BYTES)).try_for_each(|number| {
            lock(&self.state).piece(number).clone_into(&mut copy);
            visit(&copy)
        })
    }
}

impl Frozen {
    fn piece(&self, number: usize) -> &[u8] {
        match self.originals.get(&number) {
            Some(original) => original,
            None => &self.current[number * PIECE_BYTES..self.len.min((number + 1) * PIECE_BYTES)],
        }
    }

    fn preserve(&mut self, changed: Range<usize>) {
        if changed.start >= self.len {
            return;
        }
        for number in changed.start / PIECE_BYTES..changed.end.min(self.len).div_ceil(PIECE_BYTES) {
            if !self.originals.contains_key(&number) {
                self.originals.insert(number, self.piece(number).into());
            }
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("a panic aborts")
}

impl<T: Into<Bytes>> From<T> for LongString {
    fn from(bytes: T) -> Self {
        LongString::at_end_of(bytes.into(), 0)
    }
}

impl Deref for LongString {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0.buffer[self.0.start..]
    }
}

impl fmt::Debug for LongString {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.share().fmt(formatter)
    }
}

impl ValueType for LongString {
    const NAME: &str = "string";

    fn encoding(&self) -> &'static str {
        "raw"
    }

    fn heap_bytes(&self) -> usize {
        self.len()
    }

    fn elements(&self) -> usize {
        1
    }

    fn digest<D: Digest>(&self) -> D {
        D::of([&**self])
    }

    fn compact(&mut self, walk: &mut Walk) {
        walk.enter(&mut self.0, |_, _| {});
    }
}

#[cfg(test)]
mod tests {
    use std::iter::once;

    use super::*;

    fn contents(frozen: &FrozenString) -> Vec<u8> {
        let mut all = Vec::new();
        frozen.try_for_each(|piece| std::io::Write::write_all(&mut all, piece)).unwrap();
        all
    }

    #[test]
    fn a_frozen_string_sees_no_later_change() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut model = vec![0; 5 * PIECE_BYTES + 7];
        let (mut string, mut views) =
            (LongString::at_end_of([b"head", &model[..]].concat().into(), 4), Vec::new());
        let mut copy = string.clone();
        for step in 0..60 {
            match step % 20 {
                0 => views.push((string.freeze(), model.clone())),
                9 => copy = string.clone(),
                _ => {}
            }
            let start = rng.usize(..model.len() + 100);
            let (range, byte) = (start..start + rng.usize(..PIECE_BYTES), rng.u8(..));
            string.edit(range.end, once(range.clone()), |bytes| bytes[range.clone()].fill(byte));
            model.resize(model.len().max(range.end), 0);
            model[range].fill(byte);
            assert!(*string == model);
        }
        drop((string, copy));
        assert!(views.iter().all(|(frozen, expected)| contents(frozen) == *expected));
    }

    #[test]
    fn a_string_at_the_end_of_a_buffer_grows_without_moving_to_the_front() {
        let mut string = LongString::at_end_of(b"head:text".to_vec().into(), 5);
        string.edit(5, once(4..5), |bytes| bytes[4] = b's');
        assert_eq!((&*string, &*string.0.buffer), (&b"texts"[..], &b"head:texts"[..]));
    }

    #[test]
    fn changes_to_a_frozen_string_copy_only_their_own_pieces() {
        let mut string = LongString::from(vec![1; 4 * PIECE_BYTES]);
        let (address, frozen) = (string.as_ptr(), string.freeze());
        let places = [0, 3 * PIECE_BYTES];
        let changed = places.iter().map(|at| *at..at + 1);
        string.edit(0, changed, |bytes| places.iter().for_each(|at| bytes[*at] = 2));
        assert_eq!((string.as_ptr(), lock(&frozen.state).originals.len()), (address, 2));
    }
}
