//! Sets.

use std::io;

use darter_store::set::Builder;
use darter_store::{Item, Set};

use super::items::{Items, fits_a_string, unpacked, write_listpack};
use super::{Codec, Context, Templates, TypeId};
use crate::Result;
use crate::format::{Format, type_byte};
use crate::output::{Drain, Output};
use crate::packed::Packing;
use crate::source::{Slice, Source};

impl Codec for Set {
    type Layout = Items;

    fn layout(id: TypeId) -> Option<Items> {
        match id {
            TypeId::Byte(type_byte::SET, _) => Some(Items::Listed),
            TypeId::Byte(type_byte::INTSET, _) => Some(Items::Packed(Packing::Intset)),
            TypeId::Byte(type_byte::PACKED_SET, _) => Some(Items::LISTPACK),
            _ => None,
        }
    }

    fn skip<S: Source>(source: &mut S, items: Items, _: &Templates) -> Result {
        items.skip(source, S::skip_string)
    }

    fn decode(input: &mut Slice, items: Items, context: Context) -> Result<Set> {
        let limits = context.limits.set;
        let Items::Packed(packing) = items else {
            let len = input.length()?;
            let mut set = Builder::new(len as usize, limits);
            (0..len).try_for_each(|_| input.string().map(|member| set.push(Item::of(&member))))?;
            return set.finish().ok_or_else(|| input.corrupt("set: a member appears twice"));
        };
        unpacked(input, packing, |members| {
            let whole = if packing == Packing::Intset { Set::of_integers } else { Set::packed };
            whole(members, limits).or_else(|| {
                let mut set = Builder::new(members.len(), limits);
                members.iter().for_each(|member| set.push(*member));
                set.finish()
            })
        })
    }

    fn type_byte(&self, _: Format) -> u8 {
        match self.encoded_integers() {
            Some(_) if fits_a_string(self) => type_byte::INTSET,
            None if self.is_packed() && fits_a_string(self) => type_byte::PACKED_SET,
            _ => type_byte::SET,
        }
    }

    fn encode(&self, out: &mut Output, drain: Drain) -> io::Result<()> {
        match (self.type_byte(out.format), self.encoded_integers()) {
            (type_byte::SET, _) => {
                out.count(self.len());
                for member in self.iter() {
                    out.item(member);
                    out.drain_if_full(drain)?;
                }
            }
            (_, Some((width, integers))) => {
                let [width, len] = [width, self.len()].map(|count| (count as u32).to_le_bytes());
                out.string(&[&width, &len, integers].concat());
            }
            (_, None) => write_listpack(out, self, |pack| self.iter().for_each(|it| pack.push(it))),
        }
        Ok(())
    }
}
