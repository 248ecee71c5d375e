//! Sorted sets.

use darter_resp::number::parse_double;
use darter_store::SortedSet;

use super::items::unpacked_groups;
use super::{Codec, Context, Templates, TypeId};
use crate::Result;
use crate::format::{Format, type_byte};
use crate::output::Output;
use crate::packed::{Item, Packing};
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
            TypeId::Byte(17, _) => Some(Layout::Packed(Packing::Listpack)),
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
        let (mut set, limits) = (SortedSet::default(), context.limits.sorted_set);
        let mut add = |member: &[u8], score: f64| {
            (!score.is_nan() && set.insert(member, score, limits).is_none()).then_some(())
        };
        match layout {
            Layout::Packed(packing) => {
                unpacked_groups(input, packing, |[member, score]| match *score {
                    Item::Integer(score) => add(&member.text(), score as f64),
                    Item::Text(score) => add(&member.text(), parse_double(score)?),
                })
            }
            _ => input.repeat(|input| {
                let (member, score) = (input.string()?, score(input, layout)?);
                add(&member, score).ok_or_else(|| input.corrupt("sorted set"))
            }),
        }?;
        Ok(set)
    }

    fn type_byte(&self, _: Format) -> u8 {
        type_byte::SORTED_SET
    }

    fn encode(&self, out: &mut Output) {
        out.count(self.len());
        // Redis builds its skip list fastest from the highest score down.
        for (member, score) in self.iter().rev() {
            out.string(member);
            out.bytes.extend(score.to_le_bytes());
        }
    }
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
