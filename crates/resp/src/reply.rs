//! Encodes replies, in whichever protocol the connection speaks.

use std::borrow::Cow;
use std::mem;
use std::ops::Range;

use bytes::Bytes;

use crate::number::Digits;

/// A reply or an argument of more than this many bytes is passed on by reference.
pub const MIN_SHARED_BYTES: usize = 128 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2 = 2,
    Resp3 = 3,
}

/// A position between two frames of a [`Reply`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mark(usize);

impl Mark {
    /// The position `bytes` further on, for stepping over a header of known length.
    pub fn plus(self, bytes: usize) -> Mark {
        Mark(self.0 + bytes)
    }
}

/// A buffer of encoded frames. Long values are referred to, not copied.
#[derive(Clone, Debug, Default)]
pub struct Reply {
    bytes: Vec<u8>,
    shared: Vec<Shared>,
    shared_len: usize,
    /// The part of that which no stored value accounts for.
    moved_len: usize,
    protocol: Protocol,
    max_bytes: MaxBytes,
}

/// Bytes that belong at an offset in a reply's own.
#[derive(Clone, Debug)]
struct Shared {
    at: usize,
    bytes: Bytes,
    /// Whether they were once a reply's own. See [`Reply::share_if_long`].
    is_moved: bool,
}

/// See [`Reply::set_max_bytes`]. It becomes zero when it is exceeded.
#[derive(Clone, Copy, Debug)]
struct MaxBytes(usize);

impl Default for MaxBytes {
    fn default() -> Self {
        MaxBytes(usize::MAX)
    }
}

impl Reply {
    pub fn new(protocol: Protocol) -> Self {
        Reply { protocol, ..Reply::default() }
    }

    #[inline]
    pub fn set_protocol(&mut self, protocol: Protocol) {
        self.protocol = protocol;
    }

    #[inline]
    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    #[inline]
    pub fn ok(&mut self) {
        self.raw(b"+OK\r\n");
    }

    pub fn status(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'+', text.as_ref());
    }

    /// An error whose `text` starts with its code, such as `ERR`.
    pub fn error(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'-', text.as_ref());
    }

    #[inline]
    pub fn int(&mut self, value: i64) {
        match usize::try_from(value) {
            Ok(count) => self.count(count),
            Err(_) => self.line(b':', &Digits::int(value)),
        }
    }

    /// An integer that counts something.
    #[inline]
    pub fn count(&mut self, count: usize) {
        self.header(b':', count);
    }

    /// The integer 1 or 0, in both protocols.
    pub fn flag(&mut self, value: bool) {
        self.count(value.into());
    }

    /// A RESP3 boolean; 1 or 0 in RESP2.
    pub fn boolean(&mut self, value: bool) {
        match self.protocol {
            Protocol::Resp2 => self.flag(value),
            Protocol::Resp3 => self.raw(if value { b"#t\r\n" } else { b"#f\r\n" }),
        }
    }

    #[inline]
    pub fn bulk(&mut self, value: impl AsRef<[u8]>) {
        let value = value.as_ref();
        self.header(b'$', value.len());
        let needed = self.bytes.len() + value.len() + 2;
        if needed <= self.bytes.capacity().min(self.max_bytes.0) || self.grow_to(needed) {
            self.raw(value);
            self.raw(b"\r\n");
        }
    }

    /// Makes the buffer hold `needed` bytes, unless that would pass the limit.
    #[cold]
    fn grow_to(&mut self, needed: usize) -> bool {
        let (len, MaxBytes(max)) = (self.bytes.len(), self.max_bytes);
        if max == usize::MAX {
            self.bytes.reserve(needed - len);
            return true;
        }
        let capacity = (2 * self.bytes.capacity()).max(needed).min(max);
        if needed > max || self.bytes.try_reserve_exact(capacity - len).is_err() {
            self.max_bytes = MaxBytes(0);
        }
        !self.has_overflowed()
    }

    /// Leaves out the bulk strings that would grow the buffer past `max_bytes`, or for which there
    /// is no memory. The reply is then malformed, so check [`Reply::has_overflowed`] before using it.
    pub fn set_max_bytes(&mut self, max_bytes: usize) {
        self.max_bytes = MaxBytes(max_bytes);
    }

    pub fn has_overflowed(&self) -> bool {
        self.max_bytes.0 == 0
    }

    /// A bulk string that is sent from where it is stored.
    pub fn shared_bulk(&mut self, value: Bytes) {
        self.header(b'$', value.len());
        self.share(Shared { at: self.bytes.len(), bytes: value, is_moved: false });
        self.raw(b"\r\n");
    }

    #[inline]
    pub fn bulk_or_null(&mut self, value: Option<impl AsRef<[u8]>>) {
        match value {
            Some(value) => self.bulk(value),
            None => self.null(),
        }
    }

    /// An array of bulk strings.
    pub fn bulks<I>(&mut self, values: I)
    where
        I: IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    {
        let values = values.into_iter();
        self.array(values.len());
        values.for_each(|value| self.bulk(value));
    }

    pub fn double(&mut self, value: f64) {
        self.typed_or_bulk(b',', &Digits::double(value));
    }

    /// A double that the caller has formatted.
    pub fn double_text(&mut self, text: &[u8]) {
        self.typed_or_bulk(b',', text);
    }

    pub fn big_number(&mut self, digits: &[u8]) {
        self.typed_or_bulk(b'(', digits);
    }

    /// Text for people to read, such as INFO's; `format` is `txt` or the like.
    pub fn verbatim(&mut self, format: &[u8; 3], text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if !self.is_resp3() {
            return self.bulk(text);
        }
        self.header(b'=', text.len() + 4);
        [format, &b":"[..], text, b"\r\n"].iter().for_each(|part| self.raw(part));
    }

    #[inline]
    pub fn null(&mut self) {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"$-1\r\n" });
    }

    pub fn null_array(&mut self) {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"*-1\r\n" });
    }

    #[inline]
    pub fn array(&mut self, len: usize) {
        self.header(b'*', len);
    }

    pub fn map(&mut self, pairs: usize) {
        if self.is_resp3() { self.header(b'%', pairs) } else { self.array(pairs * 2) }
    }

    pub fn set(&mut self, len: usize) {
        self.header(if self.is_resp3() { b'~' } else { b'*' }, len);
    }

    pub fn push(&mut self, len: usize) {
        self.header(if self.is_resp3() { b'>' } else { b'*' }, len);
    }

    /// An aggregate whose length is known only once `elements` has written them and returned it.
    /// `header` is [`Reply::array`], [`Reply::map`] or [`Reply::set`].
    pub fn counted(
        &mut self,
        header: fn(&mut Reply, usize),
        elements: impl FnOnce(&mut Reply) -> usize,
    ) {
        let start = self.bytes.len();
        let len = elements(self);
        let end = self.bytes.len();
        header(self, len);
        let shift = self.bytes.len() - end;
        self.bytes[start..].rotate_right(shift);
        let moved = self.shared.iter_mut().rev().take_while(|it| it.at > start);
        moved.for_each(|it| it.at += shift);
    }

    /// Bytes that are already encoded.
    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// A line break in `text` becomes a space, so echoed input cannot forge a frame.
    fn line(&mut self, kind: u8, text: &[u8]) {
        self.bytes.push(kind);
        let one_line = |byte: &u8| if matches!(byte, b'\r' | b'\n') { b' ' } else { *byte };
        self.bytes.extend(text.iter().map(one_line));
        self.raw(b"\r\n");
    }

    fn typed_or_bulk(&mut self, kind: u8, text: &[u8]) {
        if self.is_resp3() { self.line(kind, text) } else { self.bulk(text) }
    }

    #[inline]
    fn header(&mut self, kind: u8, number: usize) {
        let digit = |value: usize| b'0' + value as u8;
        match number {
            0..10 => self.raw(&[kind, digit(number), b'\r', b'\n']),
            10..100 => self.raw(&[kind, digit(number / 10), digit(number % 10), b'\r', b'\n']),
            _ => self.line(kind, itoa::Buffer::new().format(number).as_bytes()),
        }
    }

    /// Encoded bytes that are sent from where they are stored, unless a copy costs less.
    pub fn shared_raw(&mut self, bytes: &Bytes) {
        const MAX_COPIED_BYTES: usize = 4096;
        if bytes.len() <= MAX_COPIED_BYTES {
            return self.raw(bytes);
        }
        // A shared part must lie strictly inside a range of marks to be moved with it.
        let last = bytes.len() - 1;
        self.raw(&bytes[..1]);
        self.share(Shared { at: self.bytes.len(), bytes: bytes.slice(1..last), is_moved: false });
        self.raw(&bytes[last..]);
    }

    fn share(&mut self, part: Shared) {
        self.shared_len += part.bytes.len();
        self.moved_len += if part.is_moved { part.bytes.len() } else { 0 };
        self.shared.push(part);
    }

    /// If the frames since `start` are long, lets [`Reply::append_range`] pass them on without a copy.
    /// Their first header stays in view of [`Reply::peek`], and no mark after `start` is valid.
    #[inline]
    pub fn share_if_long(&mut self, start: Mark) {
        // What comes before is copied, so it has to be the lesser part.
        if self.bytes.len() - start.0 > MIN_SHARED_BYTES.max(start.0) {
            self.share_since(start);
        }
    }

    #[cold]
    fn share_since(&mut self, start: Mark) {
        const MAX_HEADER_BYTES: usize = 32;
        let (at, last) = (start.0 + MAX_HEADER_BYTES, self.bytes.len() - 1);
        let kept = [&self.bytes[..at], &self.bytes[last..]].concat();
        let all = Bytes::from(mem::replace(&mut self.bytes, kept).into_boxed_slice());
        let moved = |range| Shared { at, bytes: all.slice(range), is_moved: true };
        let mut from = at;
        for part in self.shared.split_off(self.shared.partition_point(|it| it.at <= at)) {
            self.share(moved(mem::replace(&mut from, part.at)..part.at));
            self.shared.push(Shared { at, ..part });
        }
        self.share(moved(from..last));
    }
}

/// Measuring, copying and sending the encoded frames.
impl Reply {
    /// The length on the wire, in bytes.
    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len() + self.shared_len
    }

    /// The part of the length that is in the buffer, and not shared.
    pub fn copied_len(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// The memory that it keeps alive, apart from stored values.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.bytes.capacity() + self.shared.capacity() * size_of::<Shared>() + self.moved_len
    }

    /// The position after the last frame.
    #[inline]
    pub fn mark(&self) -> Mark {
        Mark(self.bytes.len())
    }

    /// Drops everything written since `mark`.
    pub fn truncate(&mut self, mark: Mark) {
        self.bytes.truncate(mark.0);
        while let Some(part) = self.shared.pop_if(|it| it.at > mark.0) {
            self.shared_len -= part.bytes.len();
            self.moved_len -= if part.is_moved { part.bytes.len() } else { 0 };
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.truncate(Mark(0));
    }

    /// The frames in `range`, for a look at their headers: shared bodies are left out.
    #[inline]
    pub fn peek(&self, range: Range<Mark>) -> &[u8] {
        &self.bytes[range.start.0..range.end.0]
    }

    /// Appends the frames that `other` has in `range`.
    #[inline]
    pub fn append_range(&mut self, other: &Reply, range: Range<Mark>) {
        if !other.shared.is_empty() {
            let first = other.shared.partition_point(|it| it.at <= range.start.0);
            for part in other.shared[first..].iter().take_while(|it| it.at < range.end.0) {
                self.share(Shared {
                    at: self.bytes.len() + part.at - range.start.0,
                    ..part.clone()
                });
            }
        }
        self.raw(other.peek(range));
    }

    pub fn append(&mut self, other: &Reply) {
        self.append_range(other, Mark(0)..other.mark());
    }

    /// The bytes to send, in order.
    pub fn chunks(&self) -> impl Iterator<Item = &[u8]> {
        let mut from = 0;
        let tail = self.shared.last().map_or(0, |it| it.at);
        let around_shared = self.shared.iter().flat_map(move |part| {
            [&self.bytes[mem::replace(&mut from, part.at)..part.at], &part.bytes[..]]
        });
        around_shared.chain([&self.bytes[tail..]])
    }

    /// Like [`Reply::chunks`], with none empty. What is not shared is copied.
    pub fn owned_chunks(&self) -> impl Iterator<Item = Bytes> {
        let chunks = self.chunks().enumerate().filter(|(_, chunk)| !chunk.is_empty());
        chunks.map(|(index, chunk)| match index % 2 {
            0 => Bytes::copy_from_slice(chunk),
            _ => self.shared[index / 2].bytes.clone(),
        })
    }

    /// The bytes to send, if they are in one piece.
    #[inline]
    pub fn as_slice(&self) -> Option<&[u8]> {
        self.shared.is_empty().then_some(&self.bytes)
    }

    /// The bytes to send, copied together if need be.
    pub fn contiguous(&self) -> Cow<'_, [u8]> {
        self.as_slice().map_or_else(|| self.chunks().collect::<Vec<_>>().concat().into(), Cow::from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(reply: &Reply) -> String {
        assert_eq!(reply.len(), reply.contiguous().len());
        String::from_utf8_lossy(&reply.contiguous()).replace("\r\n", " ")
    }

    #[test]
    fn resp3_types_fall_back_in_resp2() {
        for (protocol, expected) in [
            (Protocol::Resp2, "*2 $3 1.5 $-1 *-1 :1 $2 hi :-120 "),
            (Protocol::Resp3, "%1 ,1.5 _ _ #t =6 txt:hi :-120 "),
        ] {
            let mut reply = Reply::new(protocol);
            reply.map(1);
            reply.double(1.5);
            reply.null();
            reply.null_array();
            reply.boolean(true);
            reply.verbatim(b"txt", "hi");
            reply.int(-120);
            assert_eq!(text(&reply), expected);
        }
    }

    #[test]
    fn a_limited_reply_stops_growing() {
        let mut reply = Reply::default();
        reply.set_max_bytes(10_000);
        reply.bulk([0; 9000]);
        assert!(!reply.has_overflowed());
        (0..1000).for_each(|_| reply.bulk([0; 1000]));
        assert!(reply.has_overflowed() && reply.capacity() <= 20_000);
    }

    #[test]
    fn an_error_is_one_line() {
        let mut reply = Reply::default();
        reply.error("ERR a\r\n+OK");
        assert_eq!(reply.as_slice(), Some(&b"-ERR a  +OK\r\n"[..]));
    }

    #[test]
    fn a_long_reply_is_passed_on_whole_without_a_copy() {
        let mut reply = Reply::default();
        reply.shared_bulk(Bytes::from("before"));
        let start = reply.mark();
        for _ in 0..3 {
            reply.shared_bulk(Bytes::from("between"));
            reply.bulk(vec![b'x'; MIN_SHARED_BYTES / 2]);
        }
        let pass_on = |reply: &Reply| {
            let mut copy = Reply::default();
            copy.append_range(reply, start..reply.mark());
            copy
        };
        let expected = text(&pass_on(&reply));
        reply.share_if_long(start);
        let mut copy = pass_on(&reply);
        assert!(text(&copy) == expected);
        assert!(copy.owned_chunks().flatten().eq(copy.contiguous().iter().copied()));
        assert!(copy.copied_len() < 100 && copy.capacity() > MIN_SHARED_BYTES);
        copy.clear();
        assert!(copy.capacity() < 1000);
    }

    #[test]
    fn shared_bodies_follow_their_frames() {
        let mut reply = Reply::default();
        reply.shared_bulk(Bytes::from("one"));
        let start = reply.mark();
        reply.counted(Reply::array, |reply| {
            reply.shared_bulk(Bytes::from("three"));
            1
        });
        let mut copy = Reply::default();
        copy.ok();
        copy.append_range(&reply, start..reply.mark());
        assert_eq!(text(&copy), "+OK *1 $5 three ");
        reply.truncate(start);
        assert_eq!(text(&reply), "$3 one ");
    }
}
