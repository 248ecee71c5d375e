//! The recent part of the stream, in the chunks that were sent to replicas.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use bytes::Bytes;
use darter_sequencer::Sequence;

/// A chunk is worth cutting if that frees this many bytes.
const MIN_CUT_BYTES: usize = 1 << 20;

/// Cutting copies what is left, which must be no more than this many bytes.
const MAX_COPIED_BYTES: usize = 16 << 20;

struct Chunk {
    start: u64,
    /// The chunk holds nothing from this round or from earlier ones.
    after: Sequence,
    bytes: Bytes,
}

/// An offset counts the bytes of the stream before it.
#[derive(Default)]
pub struct Backlog {
    chunks: VecDeque<Chunk>,
    end: u64,
}

impl Backlog {
    pub fn starting_at(offset: u64) -> Self {
        Backlog { chunks: VecDeque::new(), end: offset }
    }

    pub fn start(&self) -> u64 {
        self.chunks.front().map_or(self.end, |chunk| chunk.start)
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    /// The offsets at which a replica can resume.
    pub fn offsets(&self) -> RangeInclusive<u64> {
        self.start()..=self.end
    }

    pub fn push(&mut self, bytes: Bytes, after: Sequence) {
        let start = self.end;
        self.end += bytes.len() as u64;
        self.chunks.push_back(Chunk { start, after, bytes });
    }

    /// Drops the chunks that are not needed to keep so many bytes.
    pub fn trim(&mut self, size: usize) {
        while self.chunks.get(1).is_some_and(|next| self.end - next.start >= size as u64) {
            self.chunks.pop_front();
        }
    }

    /// Lets go of a long first chunk of which only the end is needed to keep `size` bytes. One huge
    /// value would otherwise stay until that many more had been written.
    pub fn cut_long_front(&mut self, size: usize) {
        let Some(front) = self.chunks.front_mut() else { return };
        let surplus = ((self.end - front.start) as usize).saturating_sub(size);
        if let Some(needed) = front.bytes.get(surplus..)
            && surplus >= MIN_CUT_BYTES.max(needed.len())
            && needed.len() <= MAX_COPIED_BYTES
        {
            front.bytes = Bytes::copy_from_slice(needed);
            front.start += surplus as u64;
        }
    }

    /// Everything from one of its [`Backlog::offsets`] on.
    pub fn since(&self, offset: u64) -> impl Iterator<Item = Bytes> {
        let first = self.chunks.partition_point(|it| it.start + it.bytes.len() as u64 <= offset);
        let chunks = self.chunks.range(first..);
        chunks.map(move |chunk| chunk.bytes.slice(offset.saturating_sub(chunk.start) as usize..))
    }

    /// An offset at or beyond the end of `round`, provided that the round has been pushed.
    pub fn offset_after(&self, round: Sequence) -> u64 {
        let later = self.chunks.partition_point(|chunk| chunk.after < round);
        self.chunks.get(later).map_or(self.end, |chunk| chunk.start)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn backlog() -> Backlog {
        let mut backlog = Backlog::starting_at(100);
        for (text, after) in [("abc", 0), ("de", 4), ("fghi", 9)] {
            backlog.push(text.into(), Sequence(after));
        }
        backlog
    }

    #[test]
    fn it_resumes_at_any_byte() {
        for offset in backlog().offsets() {
            let rest: Vec<_> = backlog().since(offset).flatten().collect();
            assert_eq!(rest, b"abcdefghi"[offset as usize - 100..]);
        }
    }

    #[test]
    fn it_keeps_at_least_its_size() {
        for (size, start) in [(10, 100), (7, 100), (6, 103), (5, 103), (4, 105), (1, 105)] {
            let mut backlog = backlog();
            backlog.trim(size);
            assert_eq!(backlog.offsets(), start..=109, "size {size}");
        }
    }

    #[test]
    fn it_keeps_only_the_end_of_a_long_chunk() {
        let mut backlog = Backlog::default();
        backlog.push([&vec![0; MIN_CUT_BYTES][..], b"abc"].concat().into(), Sequence(0));
        backlog.push("de".into(), Sequence(1));
        backlog.cut_long_front(6);
        assert_eq!(backlog.start(), 0);
        backlog.cut_long_front(5);
        assert_eq!(Vec::from_iter(backlog.since(backlog.start()).flatten()), b"abcde");
    }

    #[test]
    fn a_round_ends_with_the_last_chunk_that_may_hold_it() {
        let offsets = [0, 1, 4, 5, 9, 10].map(|round| backlog().offset_after(Sequence(round)));
        assert_eq!(offsets, [100, 103, 103, 105, 105, 109]);
    }
}
