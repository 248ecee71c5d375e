//! A small hash that has had a deadline: each field has one, and they are in order of it, as in
//! Redis.

use super::{Field, Lifetime};
use crate::layout::Packed;
use crate::{Deadline, Item};

/// Stands for no deadline.
const NEVER: Item = Item::Text(&[]);

#[derive(Clone, Debug)]
pub struct Timed(pub Packed<3>);

impl Timed {
    /// The fields must be in order. `None` if they are too many or too large.
    pub fn of<'a>(fields: impl Iterator<Item = Field<'a>> + Clone) -> Option<Timed> {
        Packed::of(fields.map(encode)).map(Timed)
    }

    /// The order that fields are kept in.
    pub fn order(field: &Field) -> (bool, Option<Deadline>) {
        (field.deadline.is_none(), field.deadline)
    }

    /// Returns whether the field is new.
    pub fn insert(&mut self, name: Item, value: Item, lifetime: Lifetime) -> bool {
        let mut new = Field { name, value, deadline: None };
        let Some((old, span)) = self.0.find(name) else {
            self.0.insert(self.0.end(), encode(new));
            return true;
        };
        let deadline = decode(old).deadline;
        if deadline.is_some() && lifetime == Lifetime::Forever {
            self.0.remove(span, 1);
            self.0.insert(self.0.end(), encode(new));
        } else {
            new.deadline = deadline;
            self.0.replace(span, encode(new));
        }
        false
    }

    /// The field goes before any others with that deadline, or to the end if it has none.
    pub fn set_deadline(&mut self, name: Item, deadline: Option<Deadline>) {
        let Some((old, span)) = self.0.find(name) else { return };
        if decode(old).deadline.or(deadline).is_none() {
            return;
        }
        let value = old[1].text().to_vec();
        let new = Field { name, value: Item::of(&value), deadline };
        self.0.remove(span, 1);
        let is_after = |other: &[Item; 3]| {
            deadline.is_some() && Self::order(&decode(*other)) >= Self::order(&new)
        };
        self.0.insert(self.0.offset_of(is_after), encode(new));
    }
}

#[inline]
fn encode(Field { name, value, deadline }: Field<'_>) -> [Item<'_>; 3] {
    [name, value, deadline.map_or(NEVER, |deadline| Item::Integer(deadline.0))]
}

#[inline]
pub fn decode([name, value, deadline]: [Item<'_>; 3]) -> Field<'_> {
    Field { name, value, deadline: deadline.integer().map(Deadline) }
}
