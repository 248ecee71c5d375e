//! Builds a hash from any of its layouts.

use darter_store::hash::{Lifetime, Limits};
use darter_store::{Deadline, Hash};

use super::{Layout, Names, Templates, Timing};
use crate::Result;
use crate::codec::items::{Items, elements, unpacked, unpacked_groups};
use crate::packed::{Item, Packing};
use crate::source::{Slice, Source};

struct Builder {
    hash: Hash,
    limits: Limits,
}

impl Builder {
    /// `None` if the field is there already. Valkey allows later deadlines than a hash can hold.
    #[inline]
    fn add(&mut self, name: &[u8], value: &[u8], deadline: Option<u64>) -> Option<()> {
        self.hash.insert(name, value, Lifetime::Forever, self.limits).then_some(())?;
        if let Some(deadline) = deadline {
            let deadline = deadline.min(Hash::MAX_DEADLINE.0 as u64) as i64;
            self.hash.set_deadline(name, Some(Deadline(deadline)));
        }
        Some(())
    }

    /// Reads fields that are listed in the file.
    fn listed(&mut self, input: &mut Slice, timing: Option<Timing>, earliest: u64) -> Result {
        input.repeat(|input| {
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
            self.add(&name, &value, deadline).ok_or_else(|| input.corrupt(DUPLICATE_FIELD))
        })
    }

    /// Adds the values of a template, which follow its number in a listpack.
    fn fill(&mut self, names: &[Vec<u8>], values: &[Item]) -> Option<()> {
        (names.len() == values.len()).then_some(())?;
        names.iter().zip(values).try_for_each(|(name, value)| self.add(name, &value.text(), None))
    }

    fn fill_listed(&mut self, input: &mut Slice, names: &[Vec<u8>]) -> Result {
        names.iter().try_for_each(|name| {
            self.add(name, &input.string()?, None).ok_or_else(|| input.corrupt(DUPLICATE_FIELD))
        })
    }
}

const DUPLICATE_FIELD: &str = "hash: a field appears twice";

pub fn read(
    input: &mut Slice,
    layout: Layout,
    templates: &Templates,
    limits: Limits,
) -> Result<Hash> {
    let mut builder = Builder { hash: Hash::default(), limits };
    let earliest = match layout {
        Layout::Timed(Timing::FromEarliest) | Layout::PackedTimed(Timing::FromEarliest) => {
            input.milliseconds()?.try_into().map_err(|_| input.corrupt("field deadline"))?
        }
        _ => 0,
    };
    match layout {
        Layout::Plain(Items::Packed(packing)) => {
            unpacked_groups(input, packing, |[name, value]| {
                builder.add(&name.text(), &value.text(), None)
            })
        }
        Layout::Timed(timing) => builder.listed(input, Some(timing), earliest),
        Layout::PackedTimed(_) => {
            unpacked_groups(input, Packing::Listpack, |[name, value, deadline]| {
                let deadline = u64::try_from(deadline.integer()?).ok()?;
                builder.add(&name.text(), &value.text(), Some(deadline).filter(|at| *at > 0))
            })
        }
        Layout::Template(Names::Attached, items) => {
            let names = attached_names(input)?;
            match items {
                Items::Listed => builder.fill_listed(input, &names),
                Items::Packed(packing) => {
                    unpacked(input, packing, |items| builder.fill(&names, items.get(1..)?))
                }
            }
        }
        Layout::Template(Names::Declared, Items::Listed) => {
            let names = templates.names(input.length()?).map_err(|cause| input.error(cause))?;
            builder.fill_listed(input, names)
        }
        Layout::Template(Names::Declared, Items::Packed(packing)) => {
            unpacked(input, packing, |items| {
                let (id, values) = items.split_first()?;
                builder.fill(templates.names(id.integer()? as u64).ok()?, values)
            })
        }
        Layout::Plain(Items::Listed) => builder.listed(input, None, earliest),
    }?;
    Ok(builder.hash)
}

fn attached_names(input: &mut Slice) -> Result<Vec<Vec<u8>>> {
    let items = match input.length()? {
        0 => Items::LISTPACK,
        1 => Items::Listed,
        _ => return Err(input.corrupt("template")),
    };
    let mut names = Vec::new();
    elements(input, items, |name| {
        names.push(name.to_vec());
        Some(())
    })?;
    Ok(names)
}
