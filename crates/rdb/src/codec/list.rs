//! Lists.

use std::io;

use darter_store::list::{End, SavedNode};
use darter_store::{Item, List};

use super::items::{Items, elements};
use super::{Codec, Context, Templates, TypeId};
use crate::Result;
use crate::format::{Format, type_byte};
use crate::output::{Drain, Output};
use crate::packed::Packing;
use crate::source::{Slice, Source};

/// The kinds of node in a [`Layout::Listpacks`].
const PLAIN_NODE: u64 = 1;
const PACKED_NODE: u64 = 2;

#[derive(Clone, Copy, Debug)]
pub enum Layout {
    Flat(Items),
    /// A quicklist whose nodes are each a ziplist.
    Ziplists,
    /// A quicklist whose nodes are each a listpack or one long element.
    Listpacks,
}

impl Codec for List {
    type Layout = Layout;

    fn layout(id: TypeId) -> Option<Layout> {
        match id {
            TypeId::Byte(1, _) => Some(Layout::Flat(Items::Listed)),
            TypeId::Byte(10, _) => Some(Layout::Flat(Items::ZIPLIST)),
            TypeId::Byte(14, _) => Some(Layout::Ziplists),
            TypeId::Byte(type_byte::LIST, _) => Some(Layout::Listpacks),
            _ => None,
        }
    }

    fn skip<S: Source>(source: &mut S, layout: Layout, _: &Templates) -> Result {
        match layout {
            Layout::Flat(items) => items.skip(source, S::skip_string),
            Layout::Ziplists => source.repeat(S::skip_string),
            Layout::Listpacks => source.repeat(|source| {
                source.length()?;
                source.skip_string()
            }),
        }
    }

    fn decode(input: &mut Slice, layout: Layout, context: Context) -> Result<List> {
        let (mut list, limit) = (List::default(), context.limits.list);
        let mut push_all = |input: &mut Slice, items| {
            elements(input, items, |element| list.push(End::Right, element, limit))
        };
        match layout {
            Layout::Flat(items) => push_all(input, items),
            Layout::Ziplists => input.repeat(|input| push_all(input, Items::ZIPLIST)),
            Layout::Listpacks => input.repeat(|input| {
                let (kind, node) = (input.length()?, input.string()?);
                let elements = match kind {
                    PLAIN_NODE => Some(vec![Item::of(&node)]),
                    PACKED_NODE if list.push_listpack(&node, limit) => return Ok(()),
                    PACKED_NODE => Packing::Listpack.unpack(&node),
                    _ => None,
                };
                let elements = elements.ok_or_else(|| input.corrupt("list node"))?;
                elements.into_iter().for_each(|element| list.push(End::Right, element, limit));
                Ok(())
            }),
        }?;
        Ok(list)
    }

    fn type_byte(&self, _: Format) -> u8 {
        type_byte::LIST
    }

    fn encode(&self, out: &mut Output, drain: Drain) -> io::Result<()> {
        out.count(self.node_count());
        self.saved_nodes().try_for_each(|node| {
            out.length(if let SavedNode::Element(_) = node { PLAIN_NODE } else { PACKED_NODE });
            match node {
                SavedNode::Element(text) => out.string(text),
                SavedNode::Listpack(listpack) => out.string(&listpack),
                SavedNode::Compressed { lzf, bytes } => out.compressed(lzf, bytes),
            }
            out.drain_if_full(drain)
        })
    }
}
