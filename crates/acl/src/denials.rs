//! The record of what was denied, for ACL LOG.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard};

use darter_resp::Reply;

/// A denial is merged into an identical one among this many latest entries, if that entry is no
/// older than [`GROUPING_MS`].
const GROUPING_DEPTH: usize = 10;
const GROUPING_MS: i64 = 60_000;

/// The most bytes of a key, channel or user name that an entry keeps.
const MAX_NAME_BYTES: usize = 1024;

/// Where a command comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    TopLevel,
    Transaction,
    Script,
}

/// In the order that a request is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Auth,
    Command,
    Key,
    Channel,
}

#[derive(PartialEq)]
pub struct Attempt {
    reason: Reason,
    origin: Origin,
    object: Box<[u8]>,
    user: Box<[u8]>,
}

impl Attempt {
    /// `object` is the command, key or channel that `user` was denied.
    pub fn new(reason: Reason, origin: Origin, user: &[u8], object: &[u8]) -> Self {
        let shortened = |name: &[u8]| name[..name.len().min(MAX_NAME_BYTES)].into();
        Attempt { reason, origin, object: shortened(object), user: shortened(user) }
    }
}

struct Entry {
    attempt: Attempt,
    id: usize,
    count: usize,
    client: String,
    /// In milliseconds since the Unix epoch.
    created: i64,
    updated: i64,
}

#[derive(Default)]
struct State {
    /// Newest first.
    entries: VecDeque<Entry>,
    next_id: usize,
}

#[derive(Default)]
pub struct Denials(Mutex<State>);

impl Denials {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().expect("a panic aborts")
    }

    pub fn clear(&self) {
        self.lock().entries.clear();
    }

    pub fn write(&self, count: usize, now: i64, reply: &mut Reply) {
        let entries = &self.lock().entries;
        reply.array(entries.len().min(count));
        entries.iter().take(count).for_each(|entry| entry.write(now, reply));
    }

    /// `client` is the client's line in CLIENT LIST. The log keeps at most `capacity` entries.
    pub fn record(&self, attempt: Attempt, client: String, now: i64, capacity: usize) {
        let state = &mut *self.lock();
        let is_alike = |it: &Entry| it.attempt == attempt && now - it.updated <= GROUPING_MS;
        let alike = state.entries.iter().take(GROUPING_DEPTH).position(is_alike);
        let entry = match alike.and_then(|place| state.entries.remove(place)) {
            Some(entry) => Entry { count: entry.count + 1, client, updated: now, ..entry },
            None => {
                state.next_id += 1;
                Entry {
                    attempt,
                    id: state.next_id - 1,
                    count: 1,
                    client,
                    created: now,
                    updated: now,
                }
            }
        };
        state.entries.push_front(entry);
        state.entries.truncate(capacity);
    }
}

impl Entry {
    fn write(&self, now: i64, reply: &mut Reply) {
        let Attempt { reason, origin, object, user } = &self.attempt;
        let reason = ["auth", "command", "key", "channel"][*reason as usize];
        let origin = ["toplevel", "multi", "lua"][*origin as usize];
        reply.map(10);
        reply.bulk("count");
        reply.count(self.count);
        ["reason", reason, "context", origin, "object"].iter().for_each(|text| reply.bulk(text));
        reply.bulk(object);
        reply.bulk("username");
        reply.bulk(user);
        reply.bulk("age-seconds");
        reply.double((now - self.updated).max(0) as f64 / 1000.0);
        reply.bulk("client-info");
        reply.bulk(&self.client);
        let numbers = [
            ("entry-id", self.id as i64),
            ("timestamp-created", self.created),
            ("timestamp-last-updated", self.updated),
        ];
        for (name, number) in numbers {
            reply.bulk(name);
            reply.int(number);
        }
    }
}
