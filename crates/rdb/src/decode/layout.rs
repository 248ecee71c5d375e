//! How each type of value is laid out, and finding a value's end without decoding it.

use super::packed::Packing;
use super::{Schema, stream};
use crate::format::{Dialect, tag};
use crate::source::Source;
use crate::{Cause, Result};

#[derive(Clone, Copy, Debug)]
pub enum Layout {
    String,
    List(Items),
    /// Nodes that are each a ziplist.
    ZiplistChain,
    /// Nodes that are each a listpack or one long element.
    ListpackChain,
    Set(Items),
    SortedSet(Items),
    /// Scores are text behind a one-byte length.
    TextSortedSet,
    Hash(Items),
    TimedHash(Timing),
    /// A listpack of names, values and deadlines.
    PackedTimedHash(Timing),
    /// A hash's values alone, for names that other hashes share.
    Template(Names, Items),
    /// The revisions are numbered from 1, and each adds to the last.
    Stream(u8),
}

#[derive(Clone, Copy, Debug)]
pub enum Items {
    /// One after another in the file.
    Listed,
    /// Inside one string.
    Packed(Packing),
}

/// How a hash states the deadlines of its fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timing {
    /// As they are, before each field.
    Absolute,
    /// The earliest comes first, and the rest are relative to it.
    FromEarliest,
    /// As they are, after each field.
    Trailing,
}

/// Where the names of a template are.
#[derive(Clone, Copy, Debug)]
pub enum Names {
    Attached,
    Declared,
}

impl Layout {
    /// The meaning of a type's number.
    pub fn of(tag: u8, dialect: Dialect) -> Result<Layout, Cause> {
        const LISTPACK: Items = Items::Packed(Packing::Listpack);
        const ZIPLIST: Items = Items::Packed(Packing::Ziplist);
        Ok(match tag {
            tag::STRING => Layout::String,
            tag::LIST => Layout::List(Items::Listed),
            tag::SET => Layout::Set(Items::Listed),
            3 => Layout::TextSortedSet,
            tag::HASH => Layout::Hash(Items::Listed),
            tag::SORTED_SET => Layout::SortedSet(Items::Listed),
            6 | 7 => return Err(Cause::Unsupported("values of module types")),
            9 => Layout::Hash(Items::Packed(Packing::Zipmap)),
            10 => Layout::List(ZIPLIST),
            11 => Layout::Set(Items::Packed(Packing::Intset)),
            12 => Layout::SortedSet(ZIPLIST),
            13 => Layout::Hash(ZIPLIST),
            14 => Layout::ZiplistChain,
            15 => Layout::Stream(1),
            16 => Layout::Hash(LISTPACK),
            17 => Layout::SortedSet(LISTPACK),
            18 => Layout::ListpackChain,
            19 => Layout::Stream(2),
            20 => Layout::Set(LISTPACK),
            tag::STREAM => Layout::Stream(3),
            tag::VALKEY_TIMED_HASH if dialect == Dialect::Valkey => {
                Layout::TimedHash(Timing::Trailing)
            }
            _ if dialect == Dialect::Valkey => return Err(Cause::UnknownType(tag)),
            22 => Layout::TimedHash(Timing::Absolute),
            23 => Layout::PackedTimedHash(Timing::Absolute),
            tag::TIMED_HASH => Layout::TimedHash(Timing::FromEarliest),
            25 => Layout::PackedTimedHash(Timing::FromEarliest),
            26 => Layout::Stream(4),
            27 => Layout::Stream(5),
            28 => return Err(Cause::Unsupported("the arrays of Redis 8.8")),
            29 => Layout::Template(Names::Attached, LISTPACK),
            30 => Layout::Template(Names::Declared, LISTPACK),
            31 => Layout::Template(Names::Attached, Items::Listed),
            32 => Layout::Template(Names::Declared, Items::Listed),
            _ => return Err(Cause::UnknownType(tag)),
        })
    }

    #[inline]
    pub fn skip<S: Source>(self, source: &mut S, schema: &Schema) -> Result {
        let pair = |source: &mut S| source.skip_string().and_then(|()| source.skip_string());
        if let Layout::TimedHash(timing) | Layout::PackedTimedHash(timing) = self
            && timing == Timing::FromEarliest
        {
            source.milliseconds()?;
        }
        match self {
            Layout::String
            | Layout::List(Items::Packed(_))
            | Layout::Set(Items::Packed(_))
            | Layout::SortedSet(Items::Packed(_))
            | Layout::Hash(Items::Packed(_))
            | Layout::PackedTimedHash(_)
            | Layout::Template(Names::Declared, Items::Packed(_)) => source.skip_string(),
            Layout::List(_) | Layout::Set(_) | Layout::ZiplistChain => {
                source.repeat(S::skip_string)
            }
            Layout::ListpackChain => source.repeat(|source| {
                source.length()?;
                source.skip_string()
            }),
            Layout::SortedSet(_) => source.repeat(|source| {
                source.skip_string()?;
                source.array::<8>().map(drop)
            }),
            Layout::TextSortedSet => source.repeat(|source| {
                source.skip_string()?;
                super::text_score(source).map(drop)
            }),
            Layout::Hash(_) => source.repeat(pair),
            Layout::TimedHash(Timing::Trailing) => source.repeat(|source| {
                pair(source)?;
                source.milliseconds().map(drop)
            }),
            Layout::TimedHash(_) => source.repeat(|source| {
                source.length()?;
                pair(source)
            }),
            Layout::Template(Names::Declared, _) => {
                let id = source.length()?;
                let names = schema.template(id).map_err(|cause| source.fault(cause))?;
                names.iter().try_for_each(|_| source.skip_string())
            }
            Layout::Template(Names::Attached, _) => {
                Err(source.fault(Cause::Corrupt("template, in the form that only DUMP makes")))
            }
            Layout::Stream(revision) => stream::skip(source, revision),
        }
    }
}
