//! Turns a value's bytes into one of the store's structures.
//!
//! Structures are built through their own insertions, so no input can break their invariants.

mod hash;
mod layout;
pub mod packed;
mod stream;

use std::borrow::Cow;
use std::collections::BTreeMap;

use darter_resp::number::parse_double;
use darter_store::list::{End, NodeLimit};
use darter_store::{Kind, List, Object, Set, SortedSet, set, zset};

use layout::Items;
pub use layout::Layout;
use packed::{Item, Packing};

use crate::source::{Slice, Source};
use crate::{Cause, Result};

/// The settings that shape a decoded value.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub string_bytes: usize,
    pub list: NodeLimit,
    pub hash: darter_store::hash::Limits,
    pub set: set::Limits,
    pub sorted_set: zset::Limits,
}

/// A decoded value.
#[derive(Debug)]
pub enum Loaded<'a> {
    String(Cow<'a, [u8]>),
    Collection(Object),
}

impl From<Loaded<'_>> for Object {
    fn from(loaded: Loaded) -> Object {
        match loaded {
            Loaded::String(text) => Object::String(text.into_owned().into()),
            Loaded::Collection(object) => object,
        }
    }
}

/// What a file declares for the values that follow.
#[derive(Clone, Default)]
pub struct Schema {
    pub templates: BTreeMap<u64, Vec<Vec<u8>>>,
}

impl Schema {
    fn template(&self, id: u64) -> Result<&[Vec<u8>], Cause> {
        self.templates.get(&id).map(Vec::as_slice).ok_or(Cause::Corrupt("template number"))
    }
}

#[inline]
pub fn value<'a>(
    input: &mut Slice<'a>,
    layout: Layout,
    schema: &Schema,
    limits: &Limits,
) -> Result<Loaded<'a>> {
    let object: Object = match layout {
        Layout::String => return input.string().map(Loaded::String),
        Layout::List(_) | Layout::ZiplistChain | Layout::ListpackChain => {
            list(input, layout, limits.list)?.into()
        }
        Layout::Set(items) => set(input, items, limits.set)?.into(),
        Layout::SortedSet(_) | Layout::TextSortedSet => {
            sorted_set(input, layout, limits.sorted_set)?.into()
        }
        Layout::Stream(revision) => stream::read(input, revision)?.into(),
        _ => hash::read(input, layout, schema, limits.hash)?.into(),
    };
    if object.elements() == 0 && object.kind() != Kind::Stream {
        return Err(input.fault(Cause::Empty));
    }
    Ok(Loaded::Collection(object))
}

/// Reads a string that is a packed sequence. `visit` answers `None` if its items make no sense.
fn unpacked<R>(
    input: &mut Slice,
    packing: Packing,
    visit: impl FnOnce(&[Item]) -> Option<R>,
) -> Result<R> {
    let outcome = packing.unpack(&input.string()?).and_then(|items| visit(&items));
    outcome.ok_or_else(|| input.corrupt(packing.name()))
}

/// Passes the items to `visit` in groups of `N`.
fn unpacked_groups<const N: usize>(
    input: &mut Slice,
    packing: Packing,
    visit: impl FnMut(&[Item; N]) -> Option<()>,
) -> Result {
    unpacked(input, packing, |items| match items.as_chunks() {
        (groups, []) => groups.iter().try_for_each(visit),
        _ => None,
    })
}

/// Passes each string to `add`, which answers `None` for one that it has had before.
fn elements(input: &mut Slice, items: Items, mut add: impl FnMut(&[u8]) -> Option<()>) -> Result {
    match items {
        Items::Packed(packing) => unpacked_groups(input, packing, |[item]| add(&item.text())),
        Items::Listed => input.repeat(|input| {
            add(&input.string()?).ok_or_else(|| input.corrupt("set: a member appears twice"))
        }),
    }
}

fn list(input: &mut Slice, layout: Layout, limit: NodeLimit) -> Result<List> {
    const PLAIN_NODE: u64 = 1;
    const PACKED_NODE: u64 = 2;
    let mut list = List::default();
    let mut add = |element: &[u8]| {
        list.push(End::Right, element, limit);
        Some(())
    };
    match layout {
        Layout::List(items) => elements(input, items, add),
        Layout::ZiplistChain => {
            input.repeat(|input| elements(input, Items::Packed(Packing::Ziplist), &mut add))
        }
        _ => input.repeat(|input| match input.length()? {
            PLAIN_NODE => input.string().map(|element| _ = add(&element)),
            PACKED_NODE => elements(input, Items::Packed(Packing::Listpack), &mut add),
            _ => Err(input.corrupt("list node")),
        }),
    }?;
    Ok(list)
}

fn set(input: &mut Slice, items: Items, limits: set::Limits) -> Result<Set> {
    let mut set = Set::default();
    elements(input, items, |member| set.insert(member, limits).then_some(()))?;
    Ok(set)
}

fn sorted_set(input: &mut Slice, layout: Layout, limits: zset::Limits) -> Result<SortedSet> {
    let mut set = SortedSet::default();
    let mut add = |member: &[u8], score: f64| {
        (!score.is_nan() && set.insert(member, score, limits).is_none()).then_some(())
    };
    match layout {
        Layout::SortedSet(Items::Packed(packing)) => {
            unpacked_groups(input, packing, |[member, score]| match *score {
                Item::Integer(score) => add(&member.text(), score as f64),
                Item::Text(score) => add(&member.text(), parse_double(score)?),
            })
        }
        _ => input.repeat(|input| {
            let member = input.string()?;
            let score = match layout {
                Layout::TextSortedSet => text_score(input)?,
                _ => f64::from_le_bytes(input.array()?),
            };
            add(&member, score).ok_or_else(|| input.corrupt("sorted set"))
        }),
    }?;
    Ok(set)
}

fn text_score(source: &mut impl Source) -> Result<f64> {
    Ok(match source.byte()? {
        253 => f64::NAN,
        254 => f64::INFINITY,
        255 => f64::NEG_INFINITY,
        len => parse_double(source.take(len.into())?).unwrap_or(f64::NAN),
    })
}
