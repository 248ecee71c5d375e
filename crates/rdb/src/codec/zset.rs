//! Sorted sets.

use std::io;

use darter_resp::number::{Digits, parse_double};
use darter_store::zset::{Builder, Limits, Scored, compare};
use darter_store::{Item, SortedSet};

use super::items::{fits_a_string, unpacked_groups, write_listpack};
use super::{Codec, Context, Templates, TypeId};
use crate::Result;
use crate::format::{Format, type_byte};
use crate::output::{Drain, Output};
use crate::packed::Packing;
use crate::source::{Slice, Source};

#[derive(Clone, Copy, Debug)]
pub enum Layout {
    /// Each member is followed by the eight bytes of its score.
    BinaryScores,
    /// Each member is followed by its score as text, behind a one-byte length.
    TextScores,
    Packed(Packing),
}

impl Codec for SortedSet {
    type Layout = Layout;

    fn layout(id: TypeId) -> Option<Layout> {
        match id {
            TypeId::Byte(3, _) => Some(Layout::TextScores),
            TypeId::Byte(type_byte::SORTED_SET, _) => Some(Layout::BinaryScores),
            TypeId::Byte(12, _) => Some(Layout::Packed(Packing::Ziplist)),
            TypeId::Byte(type_byte::PACKED_SORTED_SET, _) => {
                Some(Layout::Packed(Packing::Listpack))
            }
            _ => None,
        }
    }

    fn skip<S: Source>(source: &mut S, layout: Layout, _: &Templates) -> Result {
        match layout {
            Layout::Packed(_) => source.skip_string(),
            _ => source.repeat(|source| {
                source.skip_string()?;
                score(source, layout).map(drop)
            }),
        }
    }

    fn decode(input: &mut Slice, layout: Layout, context: Context) -> Result<SortedSet> {
        let limits = context.limits.sorted_set;
        let Layout::Packed(packing) = layout else { return listed(input, layout, limits) };
        unpacked_groups(input, packing, |pairs| {
            let members = pairs.iter().map(|&[member, score]| match score {
                Item::Integer(score) => Some((member, score as f64)),
                Item::Text(score) => Some((member, parse_double(score)?)),
            });
            of_members(members.collect::<Option<_>>()?, limits)
        })
    }

    fn type_byte(&self, _: Format) -> u8 {
        let is_packed = self.is_packed() && fits_a_string(self);
        if is_packed { type_byte::PACKED_SORTED_SET } else { type_byte::SORTED_SET }
    }

    fn encode(&self, out: &mut Output, drain: Drain) -> io::Result<()> {
        if self.type_byte(out.format) == type_byte::PACKED_SORTED_SET {
            write_listpack(out, self, |listpack| {
                for (member, score) in self.iter() {
                    listpack.push(member);
                    match score as i32 {
                        whole if f64::from(whole) == score => {
                            listpack.push(Item::Integer(whole.into()))
                        }
                        _ => listpack.push(Item::of(&Digits::double(score))),
                    }
                }
            });
            return Ok(());
        }
        out.count(self.len());
        // Redis builds its skip list fastest from the highest score down.
        self.iter().rev().try_for_each(|(member, score)| {
            out.item(member);
            out.bytes.extend_from_slice(&score.to_le_bytes());
            out.drain_if_full(drain)
        })
    }
}

fn listed(input: &mut Slice, layout: Layout, limits: Limits) -> Result<SortedSet> {
    let len = input.length()?;
    let mut read = || {
        let (member, score) = (input.string()?, score(input, layout)?);
        input.require(!score.is_nan(), "score").map(|()| (member, score))
    };
    let set = if len <= limits.entries as u64 {
        let members = (0..len).map(|_| read()).collect::<Result<Vec<_>>>()?;
        of_members(
            members.iter().map(|(member, score)| (Item::of(member), *score)).collect(),
            limits,
        )
    } else {
        let mut set = Builder::default();
        (0..len)
            .try_for_each(|_| read().map(|(member, score)| set.push((Item::of(&member), score))))?;
        set.finish()
    };
    set.ok_or_else(|| input.corrupt("sorted set: a member appears twice"))
}

/// `None` if a member appears twice.
fn of_members(mut members: Vec<Scored>, limits: Limits) -> Option<SortedSet> {
    members.sort_unstable_by(|a, b| compare(*a, *b));
    SortedSet::packed(&members, limits).or_else(|| {
        let mut set = Builder::default();
        members.into_iter().for_each(|scored| set.push(scored));
        set.finish()
    })
}

/// Reads a score that is not packed.
#[inline]
fn score(source: &mut impl Source, layout: Layout) -> Result<f64> {
    if let Layout::BinaryScores = layout {
        return source.array().map(f64::from_le_bytes);
    }
    Ok(match source.byte()? {
        253 => f64::NAN,
        254 => f64::INFINITY,
        255 => f64::NEG_INFINITY,
        len => parse_double(source.take(len.into())?).unwrap_or(f64::NAN),
    })
}
