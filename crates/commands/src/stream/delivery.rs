//! Reading or claiming as a consumer of a group, and how that is logged.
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

/// The key, group and name that identify a consumer.
#[derive(Clone, Copy)]
pub struct ConsumerRef<'a> {
    pub key: &'a [u8],
    pub group: &'a [u8],
    pub consumer: &'a [u8],
}

/// A group that is open for changes on behalf of one consumer.
pub struct ConsumerAccess<'a> {
    pub log: &'a Log,
    pub group: &'a mut Group,
    pub now: i64,
    pub reader: ConsumerRef<'a>,
    recorded: Recorded,
}

/// What has been done to the group, for the write log.
struct Recorded {
    changed: bool,
    assigned: bool,
    /// `None` if there is no write log.
    commands: Option<Vec<Request>>,
}

impl<'a> ConsumerRef<'a> {
    pub fn parse(args: &mut Args<'a>) -> Result<Self> {
        Ok(ConsumerRef { key: args.bytes()?, group: args.bytes()?, consumer: args.bytes()? })
    }

    pub fn no_group(self) -> Error {
        no_key_or_group(self.key, self.group, "")
    }

    /// Creates the consumer if need be, runs `act`, and logs the results.
    pub fn with_consumer<R>(
        self,
        db: &mut Keyspace,
        stream: Option<Found>,
        act: impl FnOnce(&mut ConsumerAccess) -> R,
    ) -> Result<R> {
        let (now, commands) = (db.now(), db.is_logging().then(Vec::new));
        let stream = stream.map(|found| db.collection_at_mut::<Stream>(found)).transpose()?;
        let (log, group) = stream
            .and_then(|stream| open_group(stream, self.group))
            .ok_or_else(|| self.no_group())?;
        let (created, last_id) = (group.add_consumer(self.consumer, now), group.last_id);
        let recorded = Recorded { changed: false, assigned: false, commands };
        let mut access = ConsumerAccess { log, group, now, reader: self, recorded };
        let result = act(&mut access);

        if let Some(consumer) = access.group.consumer_mut(self.consumer) {
            consumer.seen_at = now;
            consumer.active_at = access.recorded.assigned.then_some(now).or(consumer.active_at);
        }
        if access.group.last_id != last_id {
            access.log_position();
        }
        if created && !access.recorded.assigned {
            access.log_command(&[
                b"XGROUP",
                b"CREATECONSUMER",
                self.key,
                self.group,
                self.consumer,
            ]);
        }
        let Recorded { changed, commands, .. } = access.recorded;
        if created {
            db.announce(self.key, CONSUMER_CREATED);
        }
        if changed {
            db.changed_unwatched(self.key);
        } else {
            // As in Redis, a stream does not grow old while its consumers poll it.
            db.note_modified(self.key);
        }
        commands.iter().flatten().for_each(|command| db.replay_as(command.args()));
        Ok(result)
    }
}

impl ConsumerAccess<'_> {
    /// Makes an entry pending for this consumer.
    pub fn assign(&mut self, id: Id, delivery: Delivery) {
        self.group.assign(id, self.reader.consumer, delivery);
        self.recorded.assigned = true;
        self.log_claim(id, self.reader.consumer, delivery);
    }

    /// Drops a pending entry that is no longer in the stream, and logs an XCLAIM, which does the
    /// same on replay.
    pub fn forget(&mut self, id: Id) {
        if let Some(pending) = self.group.pending().get(&id).cloned() {
            self.group.acknowledge(id);
            self.log_claim(id, &pending.consumer, pending.delivery);
        }
    }

    fn log_claim(&mut self, id: Id, consumer: &[u8], delivery: Delivery) {
        self.recorded.changed = true;
        if let Some(commands) = &mut self.recorded.commands {
            let (id, last_id) = (id.text(), self.group.last_id.text());
            let (time, count) = (Digits::int(delivery.time), Digits::int(delivery.count));
            let claim = [b"XCLAIM", self.reader.key, self.reader.group, consumer, b"0", &id];
            let state: [&[u8]; _] =
                [b"TIME", &time, b"RETRYCOUNT", &count, b"FORCE", b"JUSTID", b"LASTID", &last_id];
            commands.push(claim.iter().chain(&state).collect());
        }
    }

    fn log_position(&mut self) {
        let (ConsumerRef { key, group, .. }, last_id) = (self.reader, self.group.last_id.text());
        let read = self.group.entries_read.map(|read| read.min(i64::MAX as u64) as i64);
        let read = Digits::int(read.unwrap_or(-1));
        self.log_command(&[b"XGROUP", b"SETID", key, group, &last_id, b"ENTRIESREAD", &read]);
    }

    fn log_command(&mut self, command: &[&[u8]]) {
        self.recorded.changed = true;
        if let Some(commands) = &mut self.recorded.commands {
            commands.push(command.iter().collect());
        }
    }
}
