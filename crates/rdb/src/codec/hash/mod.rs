//! Hashes, in all the ways of stating field deadlines and sharing field names.

mod decode;

use std::collections::BTreeMap;
use std::io;

use darter_store::{Hash, Item};

use super::items::{Items, fits_a_string, write_listpack};
use super::{Codec, Context, TypeId};
use crate::format::{Dialect, Format, type_byte};
use crate::output::{Drain, Output};
use crate::packed::Packing;
use crate::source::{Slice, Source};
use crate::{Cause, Result};

#[derive(Clone, Copy, Debug)]
pub enum Layout {
    Plain(Items),
    /// Listed fields with deadlines.
    Timed(Timing),
    /// A listpack of names, values and deadlines.
    PackedTimed(Timing),
    /// The values alone, for names that other hashes share.
    Template(Names, Items),
}

/// How a hash states the deadlines of its fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timing {
    /// Each field is preceded by its deadline.
    Absolute,
    /// The earliest deadline comes first, and each field is preceded by its distance from it.
    FromEarliest,
    /// Each field is followed by its deadline.
    Trailing,
}

/// Where the field names of a template are.
#[derive(Clone, Copy, Debug)]
pub enum Names {
    /// Before the values, as in a DUMP payload.
    Attached,
    /// Earlier in the file, among its [`Templates`].
    Declared,
}

/// The lists of field names that a file has declared, by their numbers.
#[derive(Clone, Default)]
pub struct Templates(BTreeMap<u64, Vec<Vec<u8>>>);

impl Templates {
    const BAD_NUMBER: Cause = Cause::Corrupt("template number");

    pub fn declare(&mut self, id: u64, names: Vec<Vec<u8>>) -> Result<(), Cause> {
        if self.0.insert(id, names).is_some() { Err(Self::BAD_NUMBER) } else { Ok(()) }
    }

    fn names(&self, id: u64) -> Result<&[Vec<u8>], Cause> {
        self.0.get(&id).map(Vec::as_slice).ok_or(Self::BAD_NUMBER)
    }
}

impl Codec for Hash {
    type Layout = Layout;

    fn layout(id: TypeId) -> Option<Layout> {
        use Dialect::{Redis, Valkey};
        let TypeId::Byte(byte, dialect) = id else { return None };
        Some(match (byte, dialect) {
            (type_byte::HASH, _) => Layout::Plain(Items::Listed),
            (9, _) => Layout::Plain(Items::Packed(Packing::Zipmap)),
            (13, _) => Layout::Plain(Items::ZIPLIST),
            (type_byte::PACKED_HASH, _) => Layout::Plain(Items::LISTPACK),
            (type_byte::VALKEY_TIMED_HASH, Valkey) => Layout::Timed(Timing::Trailing),
            (22, Redis) => Layout::Timed(Timing::Absolute),
            (23, Redis) => Layout::PackedTimed(Timing::Absolute),
            (type_byte::TIMED_HASH, Redis) => Layout::Timed(Timing::FromEarliest),
            (type_byte::PACKED_TIMED_HASH, Redis) => Layout::PackedTimed(Timing::FromEarliest),
            (29, Redis) => Layout::Template(Names::Attached, Items::LISTPACK),
            (30, Redis) => Layout::Template(Names::Declared, Items::LISTPACK),
            (31, Redis) => Layout::Template(Names::Attached, Items::Listed),
            (32, Redis) => Layout::Template(Names::Declared, Items::Listed),
            _ => return None,
        })
    }

    fn skip<S: Source>(source: &mut S, layout: Layout, templates: &Templates) -> Result {
        let pair = |source: &mut S| source.skip_string().and_then(|()| source.skip_string());
        if let Layout::Timed(Timing::FromEarliest) | Layout::PackedTimed(Timing::FromEarliest) =
            layout
        {
            source.milliseconds()?;
        }
        match layout {
            Layout::Plain(items) => items.skip(source, pair),
            Layout::Timed(Timing::Trailing) => source.repeat(|source| {
                pair(source)?;
                source.milliseconds().map(drop)
            }),
            Layout::Timed(_) => source.repeat(|source| {
                source.length()?;
                pair(source)
            }),
            Layout::PackedTimed(_) | Layout::Template(Names::Declared, Items::Packed(_)) => {
                source.skip_string()
            }
            Layout::Template(Names::Declared, Items::Listed) => {
                let names =
                    templates.names(source.length()?).map_err(|cause| source.error(cause))?;
                names.iter().try_for_each(|_| source.skip_string())
            }
            Layout::Template(Names::Attached, _) => {
                Err(source.error(Cause::Corrupt("template, in the form that only DUMP makes")))
            }
        }
    }

    fn decode(input: &mut Slice, layout: Layout, context: Context) -> Result<Hash> {
        decode::read(input, layout, context.templates, context.limits.hash)
    }

    fn oldest_format(&self) -> Format {
        if self.earliest_deadline().is_some() { Format::Redis } else { Format::Common }
    }

    fn type_byte(&self, format: Format) -> u8 {
        let is_packed = self.is_packed() && fits_a_string(self);
        match (self.earliest_deadline(), format) {
            (None, _) if is_packed => type_byte::PACKED_HASH,
            (None, _) => type_byte::HASH,
            (_, Format::Redis) if is_packed => type_byte::PACKED_TIMED_HASH,
            (_, Format::Redis) => type_byte::TIMED_HASH,
            (_, Format::Valkey) => type_byte::VALKEY_TIMED_HASH,
            (_, Format::Common) => panic!("the format was chosen without regard to the data"),
        }
    }

    fn encode(&self, out: &mut Output, drain: Drain) -> io::Result<()> {
        let earliest = self.earliest_deadline();
        let (leading, trailing) = match out.format {
            Format::Valkey => (None, earliest),
            _ => (earliest, None),
        };
        if let Some(earliest) = leading {
            out.milliseconds(earliest.0);
        }
        if let type_byte::PACKED_HASH | type_byte::PACKED_TIMED_HASH = self.type_byte(out.format) {
            write_listpack(out, self, |listpack| {
                for field in self.iter() {
                    listpack.push(field.name);
                    listpack.push(field.value);
                    if leading.is_some() {
                        // Zero stands for no deadline.
                        listpack.push(Item::Integer(field.deadline.map_or(0, |at| at.0.max(1))));
                    }
                }
            });
            return Ok(());
        }
        out.count(self.len());
        for field in self.iter() {
            if let Some(earliest) = leading {
                out.length(field.deadline.map_or(0, |at| at.0.abs_diff(earliest.0) + 1));
            }
            out.item(field.name);
            out.item(field.value);
            if trailing.is_some() {
                out.milliseconds(field.deadline.map_or(-1, |at| at.0));
            }
            out.drain_if_full(drain)?;
        }
        Ok(())
    }
}
