//! Lists.

use darter_store::List;
use darter_store::list::End;

use super::items::{Items, elements};
use super::{Codec, Context, Templates, TypeId};
use crate::Result;
use crate::format::{Format, type_byte};
use crate::output::Output;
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
            TypeId::Byte(type_byte::LIST, _) => Some(Layout::Flat(Items::Listed)),
            TypeId::Byte(10, _) => Some(Layout::Flat(Items::ZIPLIST)),
            TypeId::Byte(14, _) => Some(Layout::Ziplists),
            TypeId::Byte(18, _) => Some(Layout::Listpacks),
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
        let mut list = List::default();
        let mut add = |element: &[u8]| {
            list.push(End::Right, element, context.limits.list);
            Some(())
        };
        match layout {
            Layout::Flat(items) => elements(input, items, add),
            Layout::Ziplists => input.repeat(|input| elements(input, Items::ZIPLIST, &mut add)),
            Layout::Listpacks => input.repeat(|input| match input.length()? {
                PLAIN_NODE => input.string().map(|element| _ = add(&element)),
                PACKED_NODE => elements(input, Items::LISTPACK, &mut add),
                _ => Err(input.corrupt("list node")),
            }),
        }?;
        Ok(list)
    }

    fn type_byte(&self, _: Format) -> u8 {
        type_byte::LIST
    }

    fn encode(&self, out: &mut Output) {
        out.count(self.len());
        self.iter().for_each(|element| out.string(element));
    }
}
