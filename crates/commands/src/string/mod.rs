//! The string commands.

mod condition;
mod error;
mod get;
mod set;

use crate::Family;
use crate::prelude::*;

pub const FAMILY: Family = &[get::COMMANDS, set::COMMANDS];

const fn event(name: &'static str) -> Event {
    Event::new(EventClasses::STRING, name)
}
