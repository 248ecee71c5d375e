//! Builds a hash from any of its layouts.

use std::borrow::Cow;

use darter_store::hash::{Builder, Field, Limits};
use darter_store::{Deadline, Hash, Item};

use super::{Layout, Names, Templates, Timing};
use crate::Result;
use crate::codec::items::{Items, elements, unpacked, unpacked_groups};
use crate::packed::Packing;
use crate::source::{Slice, Source};

const DUPLICATE_FIELD: &str = "hash: a field appears twice";

pub fn read(
    input: &mut Slice,
    layout: Layout,
    templates: &Templates,
    limits: Limits,
) -> Result<Hash> {
    let earliest = match layout {
        Layout::Timed(Timing::FromEarliest) | Layout::PackedTimed(Timing::FromEarliest) => {
            input.milliseconds()?.try_into().map_err(|_| input.corrupt("field deadline"))?
        }
        _ => 0,
    };
    match layout {
        Layout::Plain(Items::Listed) => listed(input, None, earliest, limits),
        Layout::Timed(timing) => listed(input, Some(timing), earliest, limits),
        Layout::Plain(Items::Packed(packing)) => unpacked_groups(input, packing, |pairs| {
            Hash::of(pairs.iter().map(|&[name, value]| field(name, value, None)), limits)
        }),
        Layout::PackedTimed(_) => unpacked_groups(input, Packing::Listpack, |triples| {
            let fields = triples.iter().map(|&[name, value, deadline]| {
                let deadline = u64::try_from(deadline.integer()?).ok()?;
                Some(field(name, value, Some(deadline).filter(|at| *at > 0)))
            });
            Hash::of(fields.collect::<Option<Vec<_>>>()?.iter().copied(), limits)
        }),
        Layout::Template(Names::Attached, items) => {
            let names = attached_names(input)?;
            match items {
                Items::Listed => fill_listed(input, &names, limits),
                Items::Packed(packing) => {
                    unpacked(input, packing, |items| fill(&names, items.get(1..)?, limits))
                }
            }
        }
        Layout::Template(Names::Declared, Items::Listed) => {
            let names = templates.names(input.length()?).map_err(|cause| input.error(cause))?;
            fill_listed(input, names, limits)
        }
        Layout::Template(Names::Declared, Items::Packed(packing)) => {
            unpacked(input, packing, |items| {
                let (id, values) = items.split_first()?;
                fill(templates.names(id.integer()? as u64).ok()?, values, limits)
            })
        }
    }
}

/// Valkey allows later deadlines than a hash can hold.
#[inline]
fn field<'a>(name: Item<'a>, value: Item<'a>, deadline: Option<u64>) -> Field<'a> {
    let deadline = deadline.map(|at| Deadline(at.min(Hash::MAX_DEADLINE.0 as u64) as i64));
    Field { name, value, deadline }
}

/// A field that is listed in the file.
struct Listed<'a> {
    name: Cow<'a, [u8]>,
    value: Cow<'a, [u8]>,
    deadline: Option<u64>,
}

impl<'a> Listed<'a> {
    #[inline]
    fn read(input: &mut Slice<'a>, timing: Option<Timing>, earliest: u64) -> Result<Self> {
        let mut deadline = match timing {
            Some(Timing::Absolute) => Some(input.length()?).filter(|at| *at > 0),
            Some(Timing::FromEarliest) => {
                input.length()?.checked_sub(1).map(|after| earliest.saturating_add(after))
            }
            _ => None,
        };
        let (name, value) = (input.string()?, input.string()?);
        if timing == Some(Timing::Trailing) {
            deadline = input.milliseconds()?.try_into().ok();
        }
        Ok(Listed { name, value, deadline })
    }

    #[inline]
    fn field(&self) -> Field<'_> {
        field(Item::of(&self.name), Item::of(&self.value), self.deadline)
    }
}

fn listed(
    input: &mut Slice,
    timing: Option<Timing>,
    earliest: u64,
    limits: Limits,
) -> Result<Hash> {
    let len = input.length()?;
    if len <= limits.entries as u64 {
        let fields = (0..len).map(|_| Listed::read(input, timing, earliest));
        let hash = Hash::of(fields.collect::<Result<Vec<_>>>()?.iter().map(Listed::field), limits);
        return hash.ok_or_else(|| input.corrupt(DUPLICATE_FIELD));
    }
    let mut hash = Builder::default();
    for _ in 0..len {
        hash.push(Listed::read(input, timing, earliest)?.field());
    }
    hash.finish().ok_or_else(|| input.corrupt(DUPLICATE_FIELD))
}

/// Pairs the names of a template with their values.
fn fill(names: &[Vec<u8>], values: &[Item], limits: Limits) -> Option<Hash> {
    let fields = names.iter().zip(values).map(|(name, value)| field(Item::of(name), *value, None));
    (names.len() == values.len()).then(|| Hash::of(fields, limits))?
}

fn fill_listed(input: &mut Slice, names: &[Vec<u8>], limits: Limits) -> Result<Hash> {
    let values = names.iter().map(|_| input.string()).collect::<Result<Vec<_>>>()?;
    let values: Vec<_> = values.iter().map(|value| Item::of(value)).collect();
    fill(names, &values, limits).ok_or_else(|| input.corrupt(DUPLICATE_FIELD))
}

fn attached_names(input: &mut Slice) -> Result<Vec<Vec<u8>>> {
    let items = match input.length()? {
        0 => Items::LISTPACK,
        1 => Items::Listed,
        _ => return Err(input.corrupt("template")),
    };
    let mut names = Vec::new();
    elements(input, items, |name| names.push(name.text().to_vec()))?;
    Ok(names)
}
