//! The bytes that a connection has sent and that no round has taken yet.

use std::mem;

use darter_base::Pool;
use darter_resp::{Args, Limits, Parser, ProtocolError, Reply, Span};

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
}

/// The parsed requests of one connection, as a round holds them.
#[derive(Default)]
pub struct Taken {
    pub buffer: Vec<u8>,
    start: usize,
}

impl Taken {
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..]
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
        } else if self.start > self.len() {
            self.bytes.drain(..mem::take(&mut self.start));
        }
        self.bytes.extend_from_slice(bytes);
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
        let replaced = self.start + position..self.start + mem::replace(&mut self.parsed, position);
        self.bytes.splice(replaced, encoded.contiguous().iter().copied());
    }

    /// Hands over what is parsed. Whichever of that and the rest is shorter gets copied, so the
    /// usual cost is nothing and a long backlog costs linear time.
    pub fn take(&mut self, pool: &mut Pool<Vec<u8>>) -> Taken {
        let (start, end) = (self.start, self.start + mem::take(&mut self.parsed));
        let mut copy = |bytes: &[u8]| {
            let mut buffer = if bytes.is_empty() { Vec::new() } else { pool.take() };
            buffer.extend_from_slice(bytes);
            buffer
        };
        if end - start < self.bytes.len() - end {
            self.start = end;
            return Taken { buffer: copy(&self.bytes[start..end]), start: 0 };
        }
        let rest = copy(&self.bytes[end..]);
        self.start = 0;
        Taken { buffer: mem::replace(&mut self.bytes, rest), start }
    }
}
