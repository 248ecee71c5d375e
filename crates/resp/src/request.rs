//! A request's arguments: spans over the bytes they arrived in.

use std::fmt;
use std::ops::Index;

use crate::Reply;

/// Where one argument lies in a buffer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    start: u32,
    len: u32,
}

impl Span {
    /// The longest buffer that spans can address, in bytes.
    pub const MAX_BUFFER: usize = u32::MAX as usize;

    #[inline]
    pub(crate) fn new(start: usize, len: usize) -> Self {
        debug_assert!(start + len <= Self::MAX_BUFFER);
        Span { start: start as u32, len: len as u32 }
    }

    #[inline]
    pub fn of(self, buffer: &[u8]) -> &[u8] {
        let start = self.start as usize;
        &buffer[start..start + self.len as usize]
    }
}

/// Borrowed arguments, and a cursor over them: iterating consumes from the front.
#[derive(Clone, Copy, Default)]
pub struct Args<'a> {
    buffer: &'a [u8],
    spans: &'a [Span],
}

impl<'a> Args<'a> {
    #[inline]
    pub fn new(buffer: &'a [u8], spans: &'a [Span]) -> Self {
        Args { buffer, spans }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&'a [u8]> {
        self.spans.get(index).map(|span| span.of(self.buffer))
    }

    /// The arguments after the first `count`.
    #[inline]
    pub fn after(self, count: usize) -> Self {
        Args { spans: self.spans.get(count..).unwrap_or_default(), ..self }
    }

    /// Takes `count` arguments from the front, if there are that many.
    pub fn split_off(&mut self, count: usize) -> Option<Self> {
        let (front, rest) = self.spans.split_at_checked(count)?;
        self.spans = rest;
        Some(Args { spans: front, ..*self })
    }

    /// The first argument, and then `count` from `position` on. Their spans are kept in `spans`.
    #[inline]
    pub fn first_and(self, position: usize, count: usize, spans: &'a mut [Span]) -> Self {
        spans[0] = self.spans[0];
        spans[1..=count].copy_from_slice(&self.spans[position..position + count]);
        Args { spans: &spans[..=count], ..self }
    }

    /// The arguments two at a time. An odd last one is left out.
    pub fn pairs(self) -> impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {
        let buffer = self.buffer;
        self.spans.chunks_exact(2).map(move |pair| (pair[0].of(buffer), pair[1].of(buffer)))
    }

    /// A copy that owns its bytes.
    pub fn to_request(self) -> Request {
        let buffer = Vec::with_capacity(self.map(<[u8]>::len).sum());
        let mut request = Request { buffer, spans: Vec::with_capacity(self.len()) };
        self.for_each(|argument| request.push(argument));
        request
    }

    /// Writes the arguments as a client would send them.
    pub fn encode(self, out: &mut Reply) {
        out.bulks(self);
    }
}

impl<'a> Iterator for Args<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let (first, rest) = self.spans.split_first()?;
        self.spans = rest;
        Some(first.of(self.buffer))
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.spans.len(), Some(self.spans.len()))
    }
}

impl<'a> DoubleEndedIterator for Args<'a> {
    fn next_back(&mut self) -> Option<&'a [u8]> {
        let (last, rest) = self.spans.split_last()?;
        self.spans = rest;
        Some(last.of(self.buffer))
    }
}

impl ExactSizeIterator for Args<'_> {}

impl Index<usize> for Args<'_> {
    type Output = [u8];

    #[inline]
    fn index(&self, index: usize) -> &[u8] {
        self.spans[index].of(self.buffer)
    }
}

impl fmt::Debug for Args<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.map(String::from_utf8_lossy)).finish()
    }
}

/// Owned arguments.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Request {
    buffer: Vec<u8>,
    spans: Vec<Span>,
}

impl Request {
    pub fn push(&mut self, argument: &[u8]) {
        self.spans.push(Span::new(self.buffer.len(), argument.len()));
        self.buffer.extend_from_slice(argument);
    }

    /// Makes room for arguments of this many bytes in all.
    pub fn reserve(&mut self, bytes: usize) {
        self.buffer.reserve(bytes);
    }

    /// Empties the request and keeps its memory.
    pub fn clear(&mut self) {
        self.buffer.clear();
        self.spans.clear();
    }

    pub fn args(&self) -> Args<'_> {
        Args::new(&self.buffer, &self.spans)
    }

    pub fn heap_bytes(&self) -> usize {
        self.buffer.capacity() + self.spans.capacity() * size_of::<Span>()
    }
}

impl<T: AsRef<[u8]>> FromIterator<T> for Request {
    fn from_iter<I: IntoIterator<Item = T>>(arguments: I) -> Self {
        let mut request = Request::default();
        arguments.into_iter().for_each(|argument| request.push(argument.as_ref()));
        request
    }
}
