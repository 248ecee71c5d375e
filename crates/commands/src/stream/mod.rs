//! The stream commands.

mod add;
mod claim;
mod delete;
mod delivery;
mod error;
mod group;
mod id;
mod info;
mod pending;
mod range;
mod read;
mod read_options;
#[cfg(test)]
mod replay_tests;
mod trim;

use darter_store::Stream;
use darter_store::stream::{Entry, Fields, Group, Log, Parts, References};

use crate::prelude::*;
use crate::{Family, Keyword};

pub const FAMILY: Family = &[
    add::COMMANDS,
    trim::COMMANDS,
    delete::COMMANDS,
    range::COMMANDS,
    read::COMMANDS,
    group::COMMANDS,
    pending::COMMANDS,
    claim::COMMANDS,
    info::COMMANDS,
];

const fn event(name: &'static str) -> Event {
    Event::new(EventClasses::STREAM, name)
}

fn references_named(word: &Keyword) -> Option<References> {
    match &**word {
        b"KEEPREF" => Some(References::Keep),
        b"DELREF" => Some(References::Delete),
        b"ACKED" => Some(References::Acked),
        _ => None,
    }
}

/// Reads a count. A negative one means zero.
fn parse_count(args: &mut Args) -> Result<usize> {
    Ok(args.int()?.max(0) as usize)
}

fn zero_as_unlimited(count: usize) -> usize {
    if count == 0 { usize::MAX } else { count }
}

/// Borrows a stream's entries, and one of its groups mutably.
fn open_group<'s>(stream: &'s mut Stream, name: &[u8]) -> Option<(&'s Log, &'s mut Group)> {
    let Parts { log, groups } = &mut **stream;
    Some((log, groups.get_mut(name)?))
}

fn reply_entry(reply: &mut Reply, entry: Entry) {
    reply.array(2);
    reply.bulk(entry.id.text());
    reply_fields(reply, entry.fields);
}

fn reply_entries<'a>(reply: &mut Reply, entries: impl Iterator<Item = Entry<'a>>) {
    reply.counted(Reply::array, |reply| entries.map(|entry| reply_entry(reply, entry)).count());
}

fn reply_fields(reply: &mut Reply, fields: Fields) {
    reply.array(2 * fields.len());
    for (name, value) in fields {
        reply.bulk(name.text());
        reply.bulk(value.text());
    }
}
