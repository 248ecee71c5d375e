//! The bytes that a connection has sent and that no round has taken yet.

use std::mem;
use std::ops::Range;

use bytes::Bytes;
use darter_base::Pool;
use darter_resp::{Args, Frame, Limits, MIN_SHARED_BYTES, Parser, ProtocolError, Reply, Span};

/// A buffer is shared only if its requests are this many times as long as the rest of it.
const MAX_WASTE_SHARE: usize = 32;

/// The most bytes read from one connection in a turn, so that the others get their share.
pub const READ_BYTES: usize = 128 << 10;

/// The same within a long argument, whose bytes are no work beyond being read.
pub const MAX_READ_BYTES: usize = 8 * READ_BYTES;

/// Room is made for this many bytes after a long argument, so that the options that follow it do not
/// move it.
const TAIL_BYTES: usize = 1 << 10;

#[derive(Default)]
pub struct Input {
    bytes: Vec<u8>,
    /// Where the bytes not yet taken start. Spans count from here.
    start: usize,
    /// How many bytes from `start` on are parsed.
    parsed: usize,
    parser: Parser,
    /// Whether no whole request was left when it was last parsed.
    pub is_incomplete: bool,
    /// How many bytes from `start` on have been searched for writes, and where the last write ends.
    searched: usize,
    writes_end: usize,
}

/// The parsed requests of one connection, as a round holds them.
#[derive(Default)]
pub struct Taken {
    buffer: Vec<u8>,
    start: usize,
    /// Stands in for a long buffer, so that a value or the write log can keep part of it.
    shared: Option<Bytes>,
}

impl Taken {
    /// `buffer` has the requests from `start` to its end.
    #[inline]
    fn new(buffer: Vec<u8>, start: usize) -> Self {
        let len = buffer.len() - start;
        // Whoever keeps the requests keeps what lies before them too.
        if len > MIN_SHARED_BYTES && start < len / MAX_WASTE_SHARE {
            let shared = Bytes::from(buffer.into_boxed_slice()).slice(start..);
            return Taken { shared: Some(shared), ..Taken::default() };
        }
        Taken { buffer, start, shared: None }
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.shared.as_deref().unwrap_or(&self.buffer[self.start..])
    }

    #[inline]
    pub fn shared(&self) -> Option<Bytes> {
        self.shared.clone()
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.shared.as_ref().map_or(self.buffer.capacity(), Bytes::len)
    }

    /// `None` if it was shared.
    #[inline]
    pub fn into_buffer(self) -> Option<Vec<u8>> {
        self.shared.is_none().then_some(self.buffer)
    }
}

impl Input {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// In bytes.
    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len() - self.start
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[self.start..]
    }

    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    #[inline]
    pub fn has_unparsed(&self) -> bool {
        self.parsed < self.len()
    }

    pub fn append(&mut self, bytes: &[u8], pool: &mut Pool<Vec<u8>>) {
        if self.bytes.capacity() == 0 {
            self.bytes = pool.take();
        }
        self.reserve(bytes.len());
        self.bytes.extend_from_slice(bytes);
    }

    /// Has `read` append up to so many bytes to a buffer with room for them. Returns how many it did.
    pub fn append_with(&mut self, read: impl FnOnce(&mut Vec<u8>, usize)) -> usize {
        let before = self.len();
        let long = self.announced().filter(|it| it.end > before && it.len() > READ_BYTES);
        let max = long.as_ref().map_or(READ_BYTES, |argument| {
            (argument.end - before).min(8 * before).clamp(TAIL_BYTES, MAX_READ_BYTES)
        });
        self.reserve(max);
        read(&mut self.bytes, max);
        // The sender may stop here for good.
        if long.is_none() && self.bytes.len() < READ_BYTES / 8 {
            self.bytes.shrink_to_fit();
        }
        self.len() - before
    }

    /// Where the argument that is arriving lies, with room for a tail.
    fn announced(&self) -> Option<Range<usize>> {
        let Range { start, end } = self.parser.announced(self.bytes(), self.parsed)?;
        Some(start..end.checked_add(TAIL_BYTES)?)
    }

    #[inline]
    fn reserve(&mut self, more: usize) {
        if self.start > self.len() {
            self.bytes.drain(..mem::take(&mut self.start));
        }
        if self.bytes.len() + more > self.bytes.capacity() {
            self.grow(more);
        }
    }

    /// A long argument gets its room in few steps and with little to spare, but never far ahead of what
    /// has arrived.
    #[cold]
    fn grow(&mut self, more: usize) {
        let needed = self.bytes.len() + more;
        match self.announced().map(|argument| self.start + argument.end) {
            Some(end) if end >= needed => {
                let capacity = end.min(4 * needed).max(self.bytes.capacity() / 8 * 9);
                self.bytes.reserve_exact(capacity - self.bytes.len());
            }
            _ => self.bytes.reserve(more),
        }
    }

    /// Parses one more request into `spans`, and returns whether there was a whole one.
    #[inline(always)]
    pub fn parse(&mut self, limits: Limits, spans: &mut Vec<Span>) -> Result<bool, ProtocolError> {
        let end = self.parser.parse(&mut self.bytes[self.start..], self.parsed, limits, spans)?;
        self.parsed = end.unwrap_or(self.parsed);
        Ok(end.is_some())
    }

    /// How much is parsed, for [`Input::put_back`].
    #[inline]
    pub fn position(&self) -> usize {
        self.parsed
    }

    /// Has the request parsed since `position` parsed again later. It is encoded afresh because an
    /// inline one has been unescaped in place.
    pub fn put_back(&mut self, position: usize, spans: &[Span]) {
        let mut encoded = Reply::default();
        Args::new(self.bytes(), spans).encode(&mut encoded);
        for offset in [&mut self.searched, &mut self.writes_end] {
            if *offset >= self.parsed {
                *offset = *offset - self.parsed + position + encoded.len();
            }
        }
        let replaced = self.start + position..self.start + mem::replace(&mut self.parsed, position);
        self.bytes.splice(replaced, encoded.contiguous().iter().copied());
    }

    /// Whether [`Input::search_for_writes`] has found one that no round has taken yet.
    pub(crate) fn has_writes(&self) -> bool {
        self.writes_end > 0
    }

    pub(crate) fn has_unsearched(&self) -> bool {
        self.searched < self.len()
    }

    /// Looks through about `budget` more bytes of requests. `only_reads` judges a command's name.
    pub(crate) fn search_for_writes(
        &mut self,
        budget: &mut usize,
        only_reads: impl Fn(&[u8]) -> bool,
    ) {
        while *budget > 0
            && let Some((name, len)) = peek_request(&self.bytes()[self.searched..])
        {
            let is_write = !only_reads(name);
            self.searched += len;
            if is_write {
                self.writes_end = self.searched;
            }
            *budget = budget.saturating_sub(len);
        }
    }

    /// Hands over what is parsed. Whichever of that and the rest is shorter gets copied, so the
    /// usual cost is nothing and a long backlog costs linear time.
    pub fn take(&mut self, pool: &mut Pool<Vec<u8>>) -> Taken {
        let (start, end) = (self.start, self.start + mem::take(&mut self.parsed));
        self.searched = self.searched.saturating_sub(end - start);
        self.writes_end = self.writes_end.saturating_sub(end - start);
        let mut copy = |bytes: &[u8]| {
            let mut buffer = if bytes.is_empty() { Vec::new() } else { pool.take() };
            buffer.extend_from_slice(bytes);
            buffer
        };
        if end - start < self.bytes.len() - end {
            self.start = end;
            return Taken::new(copy(&self.bytes[start..end]), 0);
        }
        let rest = copy(&self.bytes[end..]);
        self.start = 0;
        self.bytes.truncate(end);
        Taken::new(mem::replace(&mut self.bytes, rest), start)
    }
}

/// The command's name and the length of the first request, if that is whole and well formed.
fn peek_request(mut bytes: &[u8]) -> Option<(&[u8], usize)> {
    if !bytes.starts_with(b"*") {
        let line = &bytes[..=bytes.iter().position(|byte| *byte == b'\n')?];
        return Some((line.split(u8::is_ascii_whitespace).next()?, line.len()));
    }
    let request = Frame::read_whole(&mut bytes).ok()?;
    let mut rest = request;
    match (Frame::read(&mut rest), Frame::read(&mut rest)) {
        (_, Ok(Frame::Bulk(name))) => Some((name, request.len())),
        _ => Some((b"", request.len())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMITS: Limits = Limits { max_bulk_len: usize::MAX, authenticated: true };

    #[test]
    fn direct_reads_find_room_and_a_long_argument_takes_little_more_than_its_size() {
        let rng = &mut fastrand::Rng::with_seed(0);
        for len in [10, READ_BYTES, 3 * MAX_READ_BYTES + 1] {
            let request = format!("*2\r\n$1\r\nk\r\n${len}\r\n{}\r\n", "v".repeat(len));
            let (mut input, mut unread) = (Input::default(), request.as_bytes());
            while !input.parse(LIMITS, &mut Vec::new()).unwrap() {
                input.append_with(|buffer, max| {
                    assert!(max <= MAX_READ_BYTES && max <= buffer.capacity() - buffer.len());
                    let read = rng.usize(..=max).min(unread.len());
                    buffer.extend_from_slice(unread.split_off(..read).unwrap());
                });
            }
            assert!(input.bytes() == request.as_bytes());
            assert!(input.capacity() <= len + len / 8 + 2 * READ_BYTES, "{len}");
        }
    }

    #[test]
    fn a_long_request_of_short_arguments_is_read_in_whole_shares() {
        let request = format!("*1000\r\n{}", format!("$999\r\n{:999}\r\n", "").repeat(1000));
        let (mut input, mut unread) = (Input::default(), request.as_bytes());
        while !input.parse(LIMITS, &mut Vec::new()).unwrap() {
            input.append_with(|buffer, max| {
                assert_eq!(max, READ_BYTES);
                buffer.extend_from_slice(unread.split_off(..max.min(unread.len())).unwrap());
            });
        }
    }

    #[test]
    fn a_short_direct_read_leaves_no_large_buffer() {
        let mut input = Input::default();
        assert_eq!((input.append_with(|_, _| ()), input.capacity()), (0, 0));
        assert_eq!((input.append_with(|buffer, _| buffer.push(b'*')), input.capacity()), (1, 1));
    }
}
