//! The sorted-set commands.

mod add;
mod algebra;
mod combine;
mod error;
mod interval;
mod lookup;
mod pop;
mod range;
mod remove;
mod sample;

use std::cmp::Ordering;

use darter_store::SortedSet;
use darter_store::zset::{self, Limits, Scored};

pub use add::{AddOptions, add_members};

use crate::Family;
use crate::prelude::*;

pub const FAMILY: Family = &[
    add::COMMANDS,
    combine::COMMANDS,
    lookup::COMMANDS,
    pop::COMMANDS,
    range::COMMANDS,
    remove::COMMANDS,
    sample::COMMANDS,
];

pub const fn event(name: &'static str) -> Event {
    Event::new(EventClasses::ZSET, name)
}

pub fn limits(db: &Keyspace) -> Limits {
    let settings = db.settings();
    Limits { entries: settings.zset_max_listpack_entries, value: settings.zset_max_listpack_value }
}

/// The order of a sorted set.
pub fn by_score(a: &Scored, b: &Scored) -> Ordering {
    zset::compare(*a, *b)
}

/// Ends a STORE command: `set` replaces whatever is at `key`, and its size is the reply.
/// Returns whether that changed anything.
pub fn store(
    db: &mut Keyspace,
    key: &[u8],
    set: SortedSet,
    event: Event,
    reply: &mut Reply,
) -> bool {
    reply.count(set.len());
    if set.is_empty() {
        return db.delete(key);
    }
    db.put(key, set, None);
    db.changed(key, event);
    true
}

/// The end of a sorted set from which a command works.
#[derive(Clone, Copy, PartialEq)]
enum End {
    Min,
    Max,
}

/// How a reply lists members.
#[derive(Clone, Copy, PartialEq)]
enum Listing {
    Members,
    /// Each member followed by its score.
    Flat,
    /// An array of two for each member and its score.
    Pairs,
}

impl Listing {
    fn with_scores(reply: &Reply) -> Self {
        if reply.is_resp3() { Listing::Pairs } else { Listing::Flat }
    }

    fn write<'a>(self, entries: impl ExactSizeIterator<Item = Scored<'a>>, reply: &mut Reply) {
        self.header(entries.len(), reply);
        entries.for_each(|entry| self.entry(entry, reply));
    }

    fn header(self, len: usize, reply: &mut Reply) {
        reply.array(if self == Listing::Flat { 2 * len } else { len });
    }

    #[inline]
    fn entry(self, (member, score): Scored, reply: &mut Reply) {
        if self == Listing::Pairs {
            reply.array(2);
        }
        reply.bulk(member.text());
        if self != Listing::Members {
            reply.double(score);
        }
    }
}

fn reply_score(score: Option<f64>, reply: &mut Reply) {
    match score {
        Some(score) => reply.double(score),
        None => reply.null(),
    }
}
