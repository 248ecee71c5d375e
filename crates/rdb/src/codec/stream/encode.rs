//! Writes a stream in the third revision.

use std::io;

use darter_store::listpack::Listpack;
use darter_store::stream::{Group, Id, Node};
use darter_store::{Item, Stream};

use super::SAME_FIELDS;
use crate::output::{Drain, Output};

pub fn write(out: &mut Output, stream: &Stream, drain: Drain) -> io::Result<()> {
    let log = &stream.log;
    out.count(log.node_count());
    for node in log.nodes() {
        write_node(out, node);
        out.drain_if_full(drain)?;
    }
    out.count(log.len());
    [log.last_id, log.first_id(), log.max_deleted_id].into_iter().for_each(|id| write_id(out, id));
    let entries_added = log.entries_added.min(i64::MAX as u64);
    out.length(entries_added);
    out.count(stream.groups.len());
    stream.groups.iter().try_for_each(|(name, group)| {
        out.string(name);
        write_group(out, group, entries_added, drain)
    })
}

fn write_node(out: &mut Output, node: &Node) {
    let first = node.entries().next().expect("no node is empty");
    let shared_names = first.fields.clone().map(|(name, _)| name);
    let mut pack = Listpack::with_capacity(node.listpack_bytes());
    [node.entries().len(), 0, shared_names.len()]
        .into_iter()
        .for_each(|count| pack.push_count(count));
    shared_names.for_each(|name| pack.push(name));
    pack.push_count(0);
    for entry in node.entries() {
        let fields = entry.fields.len();
        let is_same = entry.fields.has_names_of(&first.fields);
        pack.push(Item::Integer(if is_same { SAME_FIELDS } else { 0 }));
        pack.push(Item::Integer(entry.id.ms.wrapping_sub(first.id.ms) as i64));
        pack.push(Item::Integer(entry.id.seq.wrapping_sub(first.id.seq) as i64));
        if is_same {
            entry.fields.for_each(|(_, value)| pack.push(value));
        } else {
            pack.push_count(fields);
            entry.fields.flat_map(<[_; 2]>::from).for_each(|text| pack.push(text));
        }
        // How many items to step back over, to reach the flags.
        pack.push_count(3 + if is_same { fields } else { 1 + 2 * fields });
    }
    out.string(&u128::from(first.id).to_be_bytes());
    out.string(&pack.finish());
}

fn write_group(
    out: &mut Output,
    group: &Group,
    entries_added: u64,
    drain: Drain,
) -> io::Result<()> {
    write_id(out, group.last_id);
    // Redis refuses a file in which a group has read more than was added.
    out.length(group.entries_read.map_or(u64::MAX, |read| read.min(entries_added)));
    out.count(group.pending().len());
    for (id, pending) in group.pending().iter() {
        write_raw_id(out, *id);
        out.milliseconds(pending.delivery.time);
        out.length(pending.delivery.count);
        out.drain_if_full(drain)?;
    }
    out.count(group.consumers().len());
    for consumer in group.consumers() {
        out.string(consumer.name());
        out.milliseconds(consumer.seen_at);
        out.milliseconds(consumer.active_at.unwrap_or(-1));
        out.count(consumer.pending().len());
        for id in consumer.pending().keys() {
            write_raw_id(out, *id);
            out.drain_if_full(drain)?;
        }
    }
    Ok(())
}

fn write_id(out: &mut Output, id: Id) {
    out.length(id.ms);
    out.length(id.seq);
}

fn write_raw_id(out: &mut Output, id: Id) {
    out.bytes.extend(u128::from(id).to_be_bytes());
}
