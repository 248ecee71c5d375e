//! Writes a stream in the third revision.

use darter_store::Stream;
use darter_store::stream::{Group, Id, Node};

use super::SAME_FIELDS;
use crate::output::Output;
use crate::packed::Listpack;

pub fn write(out: &mut Output, stream: &Stream) {
    let log = &stream.log;
    out.count(log.nodes().len());
    log.nodes().for_each(|node| write_node(out, node));
    out.count(log.len());
    [log.last_id, log.first_id(), log.max_deleted_id].into_iter().for_each(|id| write_id(out, id));
    let entries_added = log.entries_added.min(i64::MAX as u64);
    out.length(entries_added);
    out.count(stream.groups.len());
    for (name, group) in &stream.groups {
        out.string(name);
        write_group(out, group, entries_added);
    }
}

fn write_node(out: &mut Output, node: &Node) {
    let first = node.entries().next().expect("no node is empty");
    let shared_names = first.fields.map(|(name, _)| name);
    let mut pack = Listpack::new();
    [node.live(), 0, shared_names.len()].into_iter().for_each(|count| pack.count(count));
    shared_names.clone().for_each(|name| pack.text(name));
    pack.count(0);
    for entry in node.entries() {
        let fields = entry.fields.len();
        let is_same = entry.fields.clone().map(|(name, _)| name).eq(shared_names.clone());
        pack.integer(if is_same { SAME_FIELDS } else { 0 });
        pack.integer(entry.id.ms.wrapping_sub(first.id.ms) as i64);
        pack.integer(entry.id.seq.wrapping_sub(first.id.seq) as i64);
        if is_same {
            entry.fields.for_each(|(_, value)| pack.text(value));
        } else {
            pack.count(fields);
            entry.fields.flat_map(<[_; 2]>::from).for_each(|text| pack.text(text));
        }
        // How many items to step back over, to reach the flags.
        pack.count(3 + if is_same { fields } else { 1 + 2 * fields });
    }
    out.string(&u128::from(first.id).to_be_bytes());
    out.string(&pack.finish());
}

fn write_group(out: &mut Output, group: &Group, entries_added: u64) {
    write_id(out, group.last_id);
    // Redis refuses a file in which a group has read more than was added.
    out.length(group.entries_read.map_or(u64::MAX, |read| read.min(entries_added)));
    out.count(group.pending().len());
    for (id, pending) in group.pending() {
        write_raw_id(out, *id);
        out.milliseconds(pending.delivery.time);
        out.length(pending.delivery.count);
    }
    out.count(group.consumers().len());
    for consumer in group.consumers() {
        out.string(consumer.name());
        out.milliseconds(consumer.seen_at);
        out.milliseconds(consumer.active_at.unwrap_or(-1));
        out.count(consumer.pending().len());
        consumer.pending().iter().for_each(|id| write_raw_id(out, *id));
    }
}

fn write_id(out: &mut Output, id: Id) {
    out.length(id.ms);
    out.length(id.seq);
}

fn write_raw_id(out: &mut Output, id: Id) {
    out.bytes.extend(u128::from(id).to_be_bytes());
}
