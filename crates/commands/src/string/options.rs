//! The options of SET, which MSETEX shares.

use super::condition::Comparison;
use crate::expiry::TimeUnit;
use crate::keyspace::Found;
use crate::prelude::*;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Condition<'a> {
    #[default]
    Always,
    Missing,
    Present,
    Compared(Comparison, &'a [u8]),
}

#[derive(Clone, Copy, Default)]
pub enum Lifetime<'a> {
    #[default]
    Forever,
    Unchanged,
    Given(TimeUnit, &'a [u8]),
}

#[derive(Default)]
pub struct Options<'a> {
    pub condition: Condition<'a>,
    pub lifetime: Lifetime<'a>,
    pub get: bool,
}

impl<'a> Options<'a> {
    /// An option may be repeated, but not follow another of its group.
    #[inline]
    pub fn parse(mut args: Args<'a>) -> Result<Self> {
        use {Condition::*, Lifetime::*};
        let mut options = Options::default();
        while let Some(option) = args.keyword() {
            match (&*option, options.condition, options.lifetime) {
                (b"NX", Always | Missing, _) => options.condition = Missing,
                (b"XX", Always | Present, _) => options.condition = Present,
                (b"GET", ..) => options.get = true,
                (b"KEEPTTL", _, Forever | Unchanged) => options.lifetime = Unchanged,
                (name, _, Forever) if let Some(unit) = TimeUnit::named(name) => {
                    options.lifetime = Given(unit, args.bytes()?);
                }
                (name, _, Given(unit, _)) if TimeUnit::named(name) == Some(unit) => {
                    options.lifetime = Given(unit, args.bytes()?);
                }
                (name, Always, _) if let Some(comparison) = Comparison::named(name) => {
                    options.condition = Compared(comparison, args.bytes()?);
                }
                (name, Compared(comparison, _), _)
                    if Comparison::named(name) == Some(comparison) =>
                {
                    options.condition = Compared(comparison, args.bytes()?);
                }
                _ => return Err(Error::Syntax),
            }
        }
        Ok(options)
    }
}

impl Condition<'_> {
    #[inline]
    pub fn holds(self, db: &Keyspace, old: Option<Found>) -> Result<bool> {
        match self {
            Condition::Always => Ok(true),
            Condition::Missing => Ok(old.is_none()),
            Condition::Present => Ok(old.is_some()),
            Condition::Compared(comparison, operand) => {
                comparison.holds(old.map(|old| db.string_at(old)).transpose()?, operand)
            }
        }
    }
}

impl Lifetime<'_> {
    /// The deadline that was given, if one was.
    #[inline]
    pub fn given(self, now_ms: i64, name: &'static str) -> Result<Option<Deadline>> {
        match self {
            Lifetime::Given(unit, amount) => unit.parse_positive(amount, now_ms, name).map(Some),
            _ => Ok(None),
        }
    }

    /// The deadline that a new value takes over from the `old` one.
    #[inline]
    pub fn inherited(self, db: &Keyspace, old: Option<Found>) -> Option<Deadline> {
        db.entry(old.filter(|_| matches!(self, Lifetime::Unchanged))?).deadline()
    }
}
