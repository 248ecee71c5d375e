//! Streams, with their consumer groups.
//!
//! | Revision | Redis | Adds |
//! |---|---|---|
//! | 2 | 7.0 | the first and the greatest deleted ID, and counts of entries added and read |
//! | 3 | 7.2 | when each consumer was last active |
//! | 4 | 8.6 | the producers of idempotent XADD, which are dropped |
//! | 5 | 8.8 | entries released by XNACK, which go to a consumer with an empty name |

mod decode;
mod encode;

use std::io;

use darter_store::Stream;

use super::{Codec, Context, Templates, TypeId};
use crate::Result;
use crate::format::{Dialect, Format, type_byte};
use crate::output::{Drain, Output};
use crate::source::{Slice, Source};

/// The flags of an entry in a node.
const DELETED: i64 = 1;
const SAME_FIELDS: i64 = 2;

impl Codec for Stream {
    /// The revision. They are numbered from 1, and each adds to the last.
    type Layout = u8;

    const MAY_BE_EMPTY: bool = true;

    fn layout(id: TypeId) -> Option<u8> {
        match id {
            TypeId::Byte(15, _) => Some(1),
            TypeId::Byte(19, _) => Some(2),
            TypeId::Byte(type_byte::STREAM, _) => Some(3),
            TypeId::Byte(26, Dialect::Redis) => Some(4),
            TypeId::Byte(27, Dialect::Redis) => Some(5),
            _ => None,
        }
    }

    fn skip<S: Source>(source: &mut S, revision: u8, _: &Templates) -> Result {
        decode::skip(source, revision)
    }

    fn decode(input: &mut Slice, revision: u8, _: Context) -> Result<Stream> {
        decode::read(input, revision)
    }

    fn type_byte(&self, _: Format) -> u8 {
        type_byte::STREAM
    }

    fn encode(&self, out: &mut Output, drain: Drain) -> io::Result<()> {
        encode::write(out, self, drain)
    }
}
