//! Streams, in their third revision.

use darter_store::Stream;
use darter_store::stream::{Group, Id, Node};

use super::Encoder;
use super::listpack::Listpack;
use crate::format::entry_flag::SAME_FIELDS;

impl Encoder {
    pub(super) fn stream(&mut self, stream: &Stream) {
        let log = &stream.log;
        self.count(log.nodes().len());
        log.nodes().for_each(|node| self.node(node));
        self.count(log.len());
        [log.last_id, log.first_id(), log.max_deleted_id].into_iter().for_each(|id| self.id(id));
        let entries_added = log.entries_added.min(i64::MAX as u64);
        self.length(entries_added);
        self.count(stream.groups.len());
        for (name, group) in &stream.groups {
            self.string(name);
            self.group(group, entries_added);
        }
    }

    fn node(&mut self, node: &Node) {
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
        self.string(&u128::from(first.id).to_be_bytes());
        self.string(&pack.finish());
    }

    fn group(&mut self, group: &Group, entries_added: u64) {
        self.id(group.last_id);
        // Redis refuses a file in which a group has read more than was added.
        self.length(group.entries_read.map_or(u64::MAX, |read| read.min(entries_added)));
        self.count(group.pending().len());
        for (id, pending) in group.pending() {
            self.raw_id(*id);
            self.milliseconds(pending.delivery.time);
            self.length(pending.delivery.count);
        }
        self.count(group.consumers().len());
        for consumer in group.consumers() {
            self.string(consumer.name());
            self.milliseconds(consumer.seen_at);
            self.milliseconds(consumer.active_at.unwrap_or(-1));
            self.count(consumer.pending().len());
            consumer.pending().iter().for_each(|id| self.raw_id(*id));
        }
    }

    fn id(&mut self, id: Id) {
        self.length(id.ms);
        self.length(id.seq);
    }

    fn raw_id(&mut self, id: Id) {
        self.out.extend(u128::from(id).to_be_bytes());
    }
}
