//! The string commands.

mod condition;
mod counter;
mod delete;
mod error;
mod get;
mod lcs;
mod mset;
mod options;
pub mod range;
mod set;

use crate::Family;
use crate::prelude::*;

pub const FAMILY: Family = &[
    get::COMMANDS,
    set::COMMANDS,
    mset::COMMANDS,
    delete::COMMANDS,
    counter::COMMANDS,
    range::COMMANDS,
    lcs::COMMANDS,
];

const fn event(name: &'static str) -> Event {
    Event::new(EventClasses::STRING, name)
}
