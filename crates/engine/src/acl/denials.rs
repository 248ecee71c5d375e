//! The record of what was denied, for ACL LOG and INFO.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard};

use darter_resp::Reply;

use super::Context;
use crate::client::Caller;
use crate::core::Core;

/// A denial joins a like one among this many of the latest, if that is no older than
/// [`GROUPING_MS`].
const GROUPING_DEPTH: usize = 10;
const GROUPING_MS: i64 = 60_000;

/// The most of a key, channel or user name that an entry keeps, in bytes.
const LONGEST_NAME: usize = 1024;

/// In the order that a request is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Auth,
    Command,
    Key,
    Channel,
}

#[derive(PartialEq)]
struct Attempt {
    reason: Reason,
    context: Context,
    object: Box<[u8]>,
    user: Box<[u8]>,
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
    /// By [`Reason`].
    counts: [u64; 4],
}

#[derive(Default)]
pub struct Denials(Mutex<State>);

impl Denials {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().expect("a panic aborts")
    }

    pub fn count(&self, reason: Reason) -> u64 {
        self.lock().counts[reason as usize]
    }

    pub fn reset_counts(&self) {
        self.lock().counts = Default::default();
    }

    pub fn clear(&self) {
        self.lock().entries.clear();
    }

    pub fn write(&self, most: usize, now: i64, reply: &mut Reply) {
        let entries = &self.lock().entries;
        reply.array(entries.len().min(most));
        entries.iter().take(most).for_each(|entry| entry.write(now, reply));
    }
}

impl Core {
    #[cold]
    pub fn log_denial(
        &self,
        caller: &Caller,
        (reason, context): (Reason, Context),
        user: &[u8],
        object: &[u8],
    ) {
        let shortened = |name: &[u8]| name[..name.len().min(LONGEST_NAME)].into();
        let attempt = Attempt { reason, context, object: shortened(object), user: shortened(user) };
        let (now, mut client) = (self.clock, String::new());
        caller.client.describe(now, &self.users, &mut client);
        client.truncate(client.trim_end().len());

        let state = &mut *self.server.acl.denials.lock();
        state.counts[reason as usize] += 1;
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
        state.entries.truncate(self.settings.acllog_max_len);
    }
}

impl Entry {
    fn write(&self, now: i64, reply: &mut Reply) {
        let Attempt { reason, context, object, user } = &self.attempt;
        let reason = ["auth", "command", "key", "channel"][*reason as usize];
        let context = ["toplevel", "multi", "lua"][*context as usize];
        reply.map(10);
        reply.bulk("count");
        reply.count(self.count);
        ["reason", reason, "context", context, "object"].iter().for_each(|text| reply.bulk(text));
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
