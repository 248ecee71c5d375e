//! Decodes replies, for where Darter is the client or runs a script.

use memchr::memchr;

use crate::number::parse_int;

/// One element of a reply. An aggregate is only its header, and its elements follow, so that
/// decoding neither allocates nor recurses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Frame<'a> {
    Status(&'a [u8]),
    Error(&'a [u8]),
    Int(i64),
    Bulk(&'a [u8]),
    /// RESP3's null, and RESP2's null bulk string.
    Null,
    /// RESP2's null array.
    NullArray,
    Boolean(bool),
    Double(f64),
    BigNumber(&'a [u8]),
    Verbatim {
        format: &'a [u8],
        text: &'a [u8],
    },
    Array(usize),
    /// Counts pairs.
    Map(usize),
    Set(usize),
    Push(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FrameError {
    #[error("the reply is incomplete")]
    Incomplete,
    #[error("the reply is not RESP")]
    Malformed,
}

impl<'a> Frame<'a> {
    /// Takes one frame from the front of `input`, which is left as it was on failure.
    pub fn read(input: &mut &'a [u8]) -> Result<Self, FrameError> {
        use FrameError::{Incomplete, Malformed};
        let (line, mut rest) = input.split_at(memchr(b'\n', input).ok_or(Incomplete)? + 1);
        let [kind, text @ .., b'\r', b'\n'] = line else { return Err(Malformed) };
        let int = || parse_int(text).ok_or(Malformed);
        let len = || usize::try_from(int()?).map_err(|_| Malformed);
        let mut body = || {
            let (body, after) = rest.split_at_checked(len()? + 2).ok_or(Incomplete)?;
            rest = after;
            body.strip_suffix(b"\r\n").ok_or(Malformed)
        };
        let frame = match (kind, text) {
            (b'+', _) => Frame::Status(text),
            (b'-', _) => Frame::Error(text),
            (b':', _) => Frame::Int(int()?),
            (b'_', b"") | (b'$', b"-1") => Frame::Null,
            (b'*', b"-1") => Frame::NullArray,
            (b'$', _) => Frame::Bulk(body()?),
            (b'#', b"t" | b"f") => Frame::Boolean(text == b"t"),
            (b',', _) => {
                let value = str::from_utf8(text).ok().and_then(|text| text.parse().ok());
                Frame::Double(value.ok_or(Malformed)?)
            }
            (b'(', _) => Frame::BigNumber(text),
            (b'=', _) => {
                let (format, text) = body()?.split_at_checked(4).ok_or(Malformed)?;
                Frame::Verbatim { format: &format[..3], text }
            }
            (b'*', _) => Frame::Array(len()?),
            (b'%', _) => Frame::Map(len()?),
            (b'~', _) => Frame::Set(len()?),
            (b'>', _) => Frame::Push(len()?),
            _ => return Err(Malformed),
        };
        *input = rest;
        Ok(frame)
    }

    /// How many elements follow this frame as part of it.
    pub fn children(self) -> usize {
        match self {
            Frame::Array(len) | Frame::Set(len) | Frame::Push(len) => len,
            Frame::Map(pairs) => pairs.saturating_mul(2),
            _ => 0,
        }
    }

    /// Takes one whole reply, with all its elements, from the front of `input`.
    pub fn read_whole(input: &mut &'a [u8]) -> Result<&'a [u8], FrameError> {
        let (mut rest, mut missing) = (*input, 1usize);
        while missing > 0 {
            missing = (missing - 1).saturating_add(Frame::read(&mut rest)?.children());
        }
        let whole = &input[..input.len() - rest.len()];
        *input = rest;
        Ok(whole)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_is_whole_only_with_its_last_byte() {
        let reply = b"*3\r\n$2\r\n\r\n\r\n%1\r\n+k\r\n,1.5\r\n=5\r\ntxt:a\r\n";
        for len in 0..reply.len() {
            assert_eq!(Frame::read_whole(&mut &reply[..len]), Err(FrameError::Incomplete));
        }
        assert_eq!(Frame::read_whole(&mut &reply[..]), Ok(&reply[..]));
        assert_eq!(Frame::read(&mut &b"?\r\n"[..]), Err(FrameError::Malformed));
    }
}
