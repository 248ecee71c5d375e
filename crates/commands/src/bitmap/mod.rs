//! Strings as arrays of bits. Bit 0 is the most significant of the first byte.

mod bit;
mod combine;
mod error;
mod field;
mod integer;
mod search;

use crate::Family;
use crate::prelude::*;

pub const FAMILY: Family = &[bit::COMMANDS, search::COMMANDS, combine::COMMANDS, field::COMMANDS];

const SETBIT: Event = Event::new(EventClasses::STRING, "setbit");
