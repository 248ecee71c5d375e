//! The set commands.

mod algebra;
mod error;
mod members;
mod random;

use darter_store::set::Limits;

use crate::Family;
use crate::prelude::*;

pub const FAMILY: Family = &[members::COMMANDS, random::COMMANDS, algebra::COMMANDS];

const fn event(name: &'static str) -> Event {
    Event::new(EventClasses::SET, name)
}

#[inline]
fn limits(db: &Keyspace) -> Limits {
    let settings = db.settings();
    Limits {
        integers: settings.set_max_intset_entries,
        entries: settings.set_max_listpack_entries,
        value_bytes: settings.set_max_listpack_value,
    }
}

/// Reports that members were removed, and deletes the key if there are none `left`.
fn report_removal(db: &mut Keyspace, key: &[u8], name: &'static str, left: usize) {
    db.changed(key, event(name));
    if left == 0 {
        db.delete(key);
    }
}

fn reply_members<'a>(reply: &mut Reply, members: impl ExactSizeIterator<Item = Item<'a>>) {
    reply.set(members.len());
    members.for_each(|member| reply.bulk(member.text()));
}
