//! The list commands.

mod edit;
mod error;
mod pop;
mod push;
mod read;
mod transfer;

use std::ops::Range;

use darter_store::list::{End, NodeLimit};

use crate::Family;
use crate::prelude::*;

pub const FAMILY: Family =
    &[push::COMMANDS, pop::COMMANDS, transfer::COMMANDS, read::COMMANDS, edit::COMMANDS];

const fn event(name: &'static str) -> Event {
    Event::new(EventClasses::LIST, name)
}

#[inline]
pub fn node_limit(db: &Keyspace) -> NodeLimit {
    NodeLimit::new(db.settings().list_max_listpack_size, db.settings().list_compress_depth)
}

fn parse_end(args: &mut Args) -> Result<End> {
    match args.keyword().as_deref() {
        Some(b"LEFT") => Ok(End::Left),
        Some(b"RIGHT") => Ok(End::Right),
        _ => Err(Error::Syntax),
    }
}

/// The element that a client's index means, where negative ones count from the right.
fn position(index: i64, len: usize) -> Option<usize> {
    let index = if index < 0 { index + len as i64 } else { index };
    usize::try_from(index).ok().filter(|index| *index < len)
}

/// The elements from `start` to `stop`, both included, that a list of `len` has.
fn positions(start: i64, stop: i64, len: usize) -> Range<usize> {
    let len = len as i64;
    let from_left = |index| if index < 0 { index + len } else { index };
    let (start, end) = (from_left(start).max(0), from_left(stop).min(len - 1) + 1);
    if start < end { start as usize..end as usize } else { 0..0 }
}

/// Reports that elements were removed, and deletes the list if none are `left`.
#[inline]
fn removed(db: &mut Keyspace, key: &[u8], event: Event, left: usize) {
    db.changed(key, event);
    if left == 0
        && let Some(found) = db.peek(key)
    {
        db.remove_at(found);
        db.also_changed(key, Event::DEL);
    }
}
