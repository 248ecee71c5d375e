//! Finds requests in a connection's input, however it was split into reads.

use std::ops::Range;

use memchr::memchr;

use crate::number::parse_int;
use crate::{Span, inline};

/// The longest inline request or length header, in bytes, so that junk cannot pile up unnoticed.
const MAX_LINE: usize = 64 * 1024;
/// The most arguments in one request.
const MAX_ARGUMENTS: usize = i32::MAX as usize;
/// The most arguments before AUTH: enough for HELLO with all its options.
const MAX_UNAUTHENTICATED_ARGUMENTS: usize = 10;
/// The longest argument before AUTH, in bytes.
const MAX_UNAUTHENTICATED_BULK: usize = 16 * 1024;

/// What a connection is allowed to send.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The longest argument, in bytes.
    pub max_bulk_len: usize,
    pub authenticated: bool,
}

/// Input that is not a request. The connection cannot be resynchronised and must close.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    #[error("invalid multibulk length")]
    InvalidCount,
    #[error("invalid bulk length")]
    InvalidLength,
    #[error("too big mbulk count string")]
    CountTooLong,
    #[error("too big bulk count string")]
    LengthTooLong,
    #[error("expected '$', got '{}'", char::from(*.0))]
    ExpectedBulk(u8),
    #[error("unauthenticated multibulk length")]
    UnauthenticatedCount,
    #[error("unauthenticated bulk length")]
    UnauthenticatedLength,
    #[error("too big inline request")]
    InlineTooLong,
    #[error("unbalanced quotes in request")]
    UnbalancedQuotes,
}

/// Remembers how much of an incomplete request is checked, so that one which arrives in many reads
/// still costs linear time. It holds no memory: a length that is announced and not sent costs
/// nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Parser {
    /// Bytes from the start of the request to its first incomplete argument.
    checked: u32,
    /// Arguments still to come from there.
    missing: u32,
}

impl Parser {
    /// Parses the request at `input[start..]`, appends its arguments to `spans` and returns where
    /// it ends, or `None` if it is incomplete. A blank request appends nothing. An inline
    /// request is unescaped in place, which is why `input` is mutable.
    #[inline(always)]
    pub fn parse(
        &mut self,
        input: &mut [u8],
        start: usize,
        limits: Limits,
        spans: &mut Vec<Span>,
    ) -> Result<Option<usize>, ProtocolError> {
        let first_span = spans.len();
        let end = match input.get(start) {
            None => Ok(None),
            Some(b'*') => self.multibulk(input, start, limits, spans),
            Some(_) => parse_inline(input, start, spans),
        };
        if !matches!(end, Ok(Some(_))) {
            spans.truncate(first_span);
        }
        end
    }

    /// Where the argument that the incomplete request at `input[start..]` stopped in says that it lies.
    pub fn announced(&self, input: &[u8], start: usize) -> Option<Range<usize>> {
        let at = (self.missing > 0).then_some(start + self.checked as usize)?;
        let (len, body) = header(input, at, Header::Length).ok()??;
        Some(body..usize::try_from(len).ok()?.checked_add(body + 2)?)
    }

    #[inline(always)]
    fn multibulk(
        &mut self,
        input: &[u8],
        start: usize,
        limits: Limits,
        spans: &mut Vec<Span>,
    ) -> Result<Option<usize>, ProtocolError> {
        if self.missing > 0 && !self.has_rest(input, start, limits)? {
            return Ok(None);
        }
        let Some((count, at)) = header(input, start, Header::Count)? else { return Ok(None) };
        let count = usize::try_from(count).unwrap_or(0);
        if count > MAX_UNAUTHENTICATED_ARGUMENTS {
            if count > MAX_ARGUMENTS {
                return Err(ProtocolError::InvalidCount);
            } else if !limits.authenticated {
                return Err(ProtocolError::UnauthenticatedCount);
            }
        }
        self.arguments(input, start, at, count, limits, |span| spans.push(span))
    }

    /// Whether the rest of an incomplete request has arrived.
    #[cold]
    fn has_rest(
        &mut self,
        input: &[u8],
        start: usize,
        limits: Limits,
    ) -> Result<bool, ProtocolError> {
        let (at, missing) =
            (start + self.checked as usize, std::mem::take(&mut self.missing) as usize);
        Ok(self.arguments(input, start, at, missing, limits, |_| ())?.is_some())
    }

    #[inline(always)]
    fn arguments(
        &mut self,
        input: &[u8],
        start: usize,
        mut at: usize,
        count: usize,
        limits: Limits,
        mut found: impl FnMut(Span),
    ) -> Result<Option<usize>, ProtocolError> {
        for done in 0..count {
            let Some((body, len)) = bulk(input, at, limits)? else {
                *self = Parser { checked: (at - start) as u32, missing: (count - done) as u32 };
                return Ok(None);
            };
            found(Span::new(body, len));
            at = body + len + 2;
        }
        Ok(Some(at))
    }
}

/// The start and length of the complete bulk string at `at`.
#[inline(always)]
fn bulk(input: &[u8], at: usize, limits: Limits) -> Result<Option<(usize, usize)>, ProtocolError> {
    let Some((len, body)) = header(input, at, Header::Length)? else { return Ok(None) };
    let len = usize::try_from(len).unwrap_or(usize::MAX);
    if len > MAX_UNAUTHENTICATED_BULK {
        if len > limits.max_bulk_len.min(Span::MAX_BUFFER) {
            return Err(ProtocolError::InvalidLength);
        } else if !limits.authenticated {
            return Err(ProtocolError::UnauthenticatedLength);
        }
    }
    Ok((body + len + 2 <= input.len()).then_some((body, len)))
}

#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
enum Header {
    Count = b'*',
    Length = b'$',
}

/// The number in the header line at `at`, and where the line ends.
#[inline(always)]
fn header(input: &[u8], at: usize, kind: Header) -> Result<Option<(i64, usize)>, ProtocolError> {
    let digit = |byte: u8| i64::from(byte - b'0');
    match input.get(at..at + 5) {
        Some(&[mark, ones @ b'0'..=b'9', b'\r', _, _]) if mark == kind as u8 => {
            Ok(Some((digit(ones), at + 4)))
        }
        Some(&[mark, tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', _]) if mark == kind as u8 => {
            Ok(Some((digit(tens) * 10 + digit(ones), at + 5)))
        }
        _ => long_header(input, at, kind),
    }
}

fn long_header(
    input: &[u8],
    at: usize,
    kind: Header,
) -> Result<Option<(i64, usize)>, ProtocolError> {
    let (too_long, invalid) = match kind {
        Header::Count => (ProtocolError::CountTooLong, ProtocolError::InvalidCount),
        Header::Length => (ProtocolError::LengthTooLong, ProtocolError::InvalidLength),
    };
    let line = &input[at..];
    let Some(end) = memchr(b'\r', line) else {
        return if line.len() > MAX_LINE { Err(too_long) } else { Ok(None) };
    };
    if end + 2 > line.len() {
        return Ok(None);
    }
    if line[0] != kind as u8 {
        return Err(ProtocolError::ExpectedBulk(line[0]));
    }
    Ok(Some((parse_int(&line[1..end]).ok_or(invalid)?, at + end + 2)))
}

#[cold]
fn parse_inline(
    input: &mut [u8],
    start: usize,
    spans: &mut Vec<Span>,
) -> Result<Option<usize>, ProtocolError> {
    let Some(len) = memchr(b'\n', &input[start..]) else {
        let too_long = input.len() - start > MAX_LINE;
        return if too_long { Err(ProtocolError::InlineTooLong) } else { Ok(None) };
    };
    let words = inline::split_words(&input[start..start + len]);
    let mut at = start;
    for word in words.ok_or(ProtocolError::UnbalancedQuotes)?.args() {
        input[at..at + word.len()].copy_from_slice(word);
        spans.push(Span::new(at, word.len()));
        at += word.len();
    }
    Ok(Some(start + len + 1))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Args, Request};

    const OPEN: Limits = Limits { max_bulk_len: 1 << 20, authenticated: true };
    const LOCKED: Limits = Limits { authenticated: false, ..OPEN };

    fn parse(bytes: &[u8], read: usize, limits: Limits) -> Result<Vec<Request>, ProtocolError> {
        let (mut parser, mut input, mut start) = (Parser::default(), Vec::new(), 0);
        let (mut spans, mut requests) = (Vec::new(), Vec::new());
        for chunk in bytes.chunks(read) {
            input.extend_from_slice(chunk);
            while let Some(end) = parser.parse(&mut input, start, limits, &mut spans)? {
                requests.push(Args::new(&input, &spans).collect());
                spans.clear();
                start = end;
            }
        }
        Ok(requests)
    }

    #[test]
    fn requests_survive_every_read_size() {
        let long = "x".repeat(300);
        let stream = format!(
            "*3\r\n$3\r\nSET\r\n$0\r\n\r\n$12\r\na\r\nb\0cdefghi\r\n*0\r\n*-1\r\n\r\n\
             get \"a\\x41\" 'b c'\n*1\r\n$300\r\n{long}\r\n"
        );
        let words: [&[&str]; 6] =
            [&["SET", "", "a\r\nb\0cdefghi"], &[], &[], &[], &["get", "aA", "b c"], &[&long]];
        let expected: Vec<Request> = words.iter().map(|words| words.iter().collect()).collect();
        for read in 1..=stream.len() {
            assert_eq!(parse(stream.as_bytes(), read, OPEN).as_ref(), Ok(&expected), "{read}");
        }
    }

    #[test]
    fn malformed_frames_are_named() {
        for (input, error) in [
            ("*x\r\n", ProtocolError::InvalidCount),
            ("*01\r\n", ProtocolError::InvalidCount),
            ("*1\r\n$-1\r\n", ProtocolError::InvalidLength),
            ("*1\r\n:1\r\n", ProtocolError::ExpectedBulk(b':')),
            ("*1\r\n\r\n", ProtocolError::ExpectedBulk(b'\r')),
            ("get \"a\n", ProtocolError::UnbalancedQuotes),
        ] {
            assert_eq!(parse(input.as_bytes(), 1, OPEN), Err(error), "{input:?}");
        }
    }

    #[test]
    fn each_limit_admits_its_boundary_and_no_more() {
        let check = |frame: &dyn Fn(usize) -> String, limit, limits, error| {
            assert_eq!(parse(frame(limit).as_bytes(), 1 << 20, limits), Ok(vec![]));
            assert_eq!(parse(frame(limit + 1).as_bytes(), 1 << 20, limits), Err(error));
        };
        let count = |n| format!("*{n}\r\n");
        let length = |n| format!("*1\r\n${n}\r\n");
        check(&count, MAX_ARGUMENTS, OPEN, ProtocolError::InvalidCount);
        check(&count, MAX_UNAUTHENTICATED_ARGUMENTS, LOCKED, ProtocolError::UnauthenticatedCount);
        check(&length, OPEN.max_bulk_len, OPEN, ProtocolError::InvalidLength);
        check(&length, MAX_UNAUTHENTICATED_BULK, LOCKED, ProtocolError::UnauthenticatedLength);
        check(&|n| "a".repeat(n), MAX_LINE, OPEN, ProtocolError::InlineTooLong);
        check(&|n| "*".repeat(n), MAX_LINE, OPEN, ProtocolError::CountTooLong);
    }
}
