//! Sets.

use darter_store::Set;

use super::items::{Items, elements};
use super::{Codec, Context, Templates, TypeId};
use crate::Result;
use crate::format::{Format, type_byte};
use crate::output::Output;
use crate::packed::Packing;
use crate::source::{Slice, Source};

impl Codec for Set {
    type Layout = Items;

    fn layout(id: TypeId) -> Option<Items> {
        match id {
            TypeId::Byte(type_byte::SET, _) => Some(Items::Listed),
            TypeId::Byte(11, _) => Some(Items::Packed(Packing::Intset)),
            TypeId::Byte(20, _) => Some(Items::LISTPACK),
            _ => None,
        }
    }

    fn skip<S: Source>(source: &mut S, items: Items, _: &Templates) -> Result {
        items.skip(source, S::skip_string)
    }

    fn decode(input: &mut Slice, items: Items, context: Context) -> Result<Set> {
        let mut set = Set::default();
        elements(input, items, |member| set.insert(member, context.limits.set).then_some(()))?;
        Ok(set)
    }

    fn type_byte(&self, _: Format) -> u8 {
        type_byte::SET
    }

    fn encode(&self, out: &mut Output) {
        out.count(self.len());
        self.iter().for_each(|member| out.string(&member));
    }
}
