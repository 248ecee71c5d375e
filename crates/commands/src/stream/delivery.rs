//! A consumer's turn at its group, and how that is replayed.
//!
//! What a read or a claim does depends on the time, so the write log gets its results: an XCLAIM
//! for each entry, an XGROUP SETID if the group moved on, and an XGROUP CREATECONSUMER.

use darter_resp::Request;
use darter_store::Stream;
use darter_store::stream::{Delivery, Group, Id, Log};

use super::error::no_key_or_group;
use super::group::CONSUMER_CREATED;
use super::open_group;
use crate::keyspace::Found;
use crate::prelude::*;

/// A consumer, by its names.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub key: &'a [u8],
    pub group: &'a [u8],
    pub consumer: &'a [u8],
}

pub struct Turn<'a> {
    pub log: &'a Log,
    pub group: &'a mut Group,
    pub now: i64,
    pub member: Member<'a>,
    done: Done,
}

#[derive(Default)]
struct Done {
    changed: bool,
    assigned: bool,
    /// `None` if there is no write log.
    commands: Option<Vec<Request>>,
}

impl<'a> Member<'a> {
    pub fn parse(args: &mut Args<'a>) -> Result<Self> {
        Ok(Member { key: args.bytes()?, group: args.bytes()?, consumer: args.bytes()? })
    }

    pub fn no_group(self) -> Error {
        no_key_or_group(self.key, self.group, "")
    }

    /// Creates the consumer if need be, runs `act`, and logs what came of it.
    pub fn take_turn<R>(
        self,
        db: &mut Keyspace,
        stream: Option<Found>,
        act: impl FnOnce(&mut Turn) -> R,
    ) -> Result<R> {
        let (now, commands) = (db.now(), db.is_logging().then(Vec::new));
        let stream = stream.map(|found| db.collection_at_mut::<Stream>(found)).transpose()?;
        let (log, group) = stream
            .and_then(|stream| open_group(stream, self.group))
            .ok_or_else(|| self.no_group())?;
        let (created, last_id) = (group.add_consumer(self.consumer, now), group.last_id);
        let done = Done { commands, ..Done::default() };
        let mut turn = Turn { log, group, now, member: self, done };
        let result = act(&mut turn);

        if let Some(consumer) = turn.group.consumer_mut(self.consumer) {
            consumer.seen_at = now;
            consumer.active_at = turn.done.assigned.then_some(now).or(consumer.active_at);
        }
        if turn.group.last_id != last_id {
            turn.note_position();
        }
        if created && !turn.done.assigned {
            turn.note(&[b"XGROUP", b"CREATECONSUMER", self.key, self.group, self.consumer]);
        }
        let Done { changed, commands, .. } = turn.done;
        if created {
            db.announce(self.key, CONSUMER_CREATED);
        }
        if changed {
            db.count_write();
        }
        commands.iter().flatten().for_each(|command| db.replay_as(command.args()));
        Ok(result)
    }
}

impl Turn<'_> {
    /// Makes an entry pending for this consumer.
    pub fn assign(&mut self, id: Id, delivery: Delivery) {
        self.group.assign(id, self.member.consumer, delivery);
        self.done.assigned = true;
        self.note_claim(id, self.member.consumer, delivery);
    }

    /// Drops a pending entry that is no longer in the stream, as claiming it again will.
    pub fn forget(&mut self, id: Id) {
        if let Some(pending) = self.group.pending().get(&id).cloned() {
            self.group.acknowledge(id);
            self.note_claim(id, &pending.consumer, pending.delivery);
        }
    }

    fn note_claim(&mut self, id: Id, consumer: &[u8], delivery: Delivery) {
        self.done.changed = true;
        if let Some(commands) = &mut self.done.commands {
            let (id, last_id) = (id.text(), self.group.last_id.text());
            let (time, count) = (Digits::int(delivery.time), Digits::int(delivery.count));
            let claim = [b"XCLAIM", self.member.key, self.member.group, consumer, b"0", &id];
            let state: [&[u8]; _] =
                [b"TIME", &time, b"RETRYCOUNT", &count, b"FORCE", b"JUSTID", b"LASTID", &last_id];
            commands.push(claim.iter().chain(&state).collect());
        }
    }

    fn note_position(&mut self) {
        let (Member { key, group, .. }, last_id) = (self.member, self.group.last_id.text());
        let read = self.group.entries_read.map(|read| read.min(i64::MAX as u64) as i64);
        let read = Digits::int(read.unwrap_or(-1));
        self.note(&[b"XGROUP", b"SETID", key, group, &last_id, b"ENTRIESREAD", &read]);
    }

    fn note(&mut self, command: &[&[u8]]) {
        self.done.changed = true;
        if let Some(commands) = &mut self.done.commands {
            commands.push(command.iter().collect());
        }
    }
}
