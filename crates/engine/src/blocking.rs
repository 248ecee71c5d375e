//! Clients blocked on keys.
//!
//! A [`Waiter`] stands in a queue for each of its keys, in that key's shard. It is served, timed
//! out or withdrawn only by someone who holds all its shards, so exactly one of those happens.

use std::borrow::Cow;
use std::collections::{BTreeSet, VecDeque};
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ahash::HashMap;
use darter_commands::keyspace::Wait;
use darter_resp::Request;
use darter_store::{DbIndex, Deadline};

use crate::ConnectionId;
use crate::acl::Context;
use crate::client::Caller;
use crate::connection::Phase;
use crate::core::Core;
use crate::mail::Message;
use crate::prelude::*;
use crate::round::Hold;
use crate::session::Session;
use crate::table::{Action, Row};

pub struct Waiter {
    caller: Caller,
    row: &'static Row,
    request: Request,
    wait: Wait,
    shards: ShardSet,
    is_queued: AtomicBool,
    _spanning: Option<Hold>,
}

/// One shard's queues, by key. Waiters in different databases share a queue.
#[derive(Default)]
pub struct Waiters(HashMap<Box<[u8]>, VecDeque<Arc<Waiter>>>);

impl Waiters {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many keys have a waiter whose wait is `counted`.
    pub fn count_keys(&self, counted: fn(&Wait) -> bool) -> usize {
        let databases = |queue: &VecDeque<Arc<Waiter>>| {
            let waiters = queue.iter().filter(|waiter| counted(&waiter.wait));
            waiters.map(|waiter| waiter.caller.db.0).collect::<BTreeSet<_>>().len()
        };
        self.0.values().map(databases).sum()
    }
}

/// When one core's blocked clients give up, or try again though no key has changed.
#[derive(Default)]
pub struct Timeouts {
    due: BTreeSet<(Deadline, ConnectionId, Alarm)>,
    retries: HashMap<ConnectionId, Deadline>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Alarm {
    Retry,
    GiveUp,
}

impl Timeouts {
    pub fn earliest(&self) -> Option<i64> {
        self.due.first().map(|(deadline, ..)| deadline.0.saturating_add(1))
    }

    fn cancel(&mut self, waiter: &Waiter) {
        let connection = waiter.caller.client.connection;
        self.set_retry(connection, None);
        if let Some(until) = waiter.wait.until {
            self.due.remove(&(until, connection, Alarm::GiveUp));
        }
    }

    fn start(&mut self, waiter: &Waiter) {
        let connection = waiter.caller.client.connection;
        self.set_retry(connection, waiter.wait.retry_at);
        self.due.extend(waiter.wait.until.map(|until| (until, connection, Alarm::GiveUp)));
    }

    fn set_retry(&mut self, connection: ConnectionId, time: Option<Deadline>) {
        if let Some(old) = self.retries.remove(&connection) {
            self.due.remove(&(old, connection, Alarm::Retry));
        }
        self.retries.extend(time.map(|time| (connection, time)));
        self.due.extend(time.map(|time| (time, connection, Alarm::Retry)));
    }
}

fn waiter_shards(_: &Core, session: &Session, _: Args) -> ShardSet {
    session.blocked.as_ref().map_or(ShardSet::NONE, |waiter| waiter.shards)
}

/// Ends the wait of a client that has timed out or gone.
pub static GIVE_UP: Row = Row::errand(
    Action::Session(|call, _, _| {
        if let Some(waiter) = call.own_waiter() {
            call.release(&waiter, Reply::null_array);
        }
        // The connection may be freed before the reply comes round to cancel its timer.
        let waiter = call.session().blocked.clone();
        waiter.inspect(|waiter| call.core.timeouts.cancel(waiter));
        Ok(())
    }),
    waiter_shards,
);

static RETRY: Row = Row::errand(
    Action::Session(|call, _, _| {
        if let Some(waiter) = call.own_waiter() {
            call.try_to_serve(&waiter);
        }
        Ok(())
    }),
    |core, _, _| core.server.all_shards(),
)
.writing();

pub fn time_out(core: &mut Core) {
    while core.timeouts.earliest().is_some_and(|due| due <= core.clock)
        && let Some((_, connection, alarm)) = core.timeouts.due.pop_first()
    {
        let errand = if alarm == Alarm::Retry { &RETRY } else { &GIVE_UP };
        core.connections.send_on_errand(connection, errand);
    }
}

pub fn retry(core: &mut Core, id: ConnectionId) {
    core.connections.send_on_errand(id, &RETRY);
}

pub fn retry_at(core: &mut Core, id: ConnectionId, time: Deadline) {
    let waiter =
        core.connections.get(id).and_then(|connection| connection.session.blocked.as_ref());
    if waiter.is_some_and(|waiter| waiter.is_queued.load(Ordering::Relaxed)) {
        core.timeouts.set_retry(id, Some(time));
    }
}

/// Gives a blocked client its reply, and lets it go on with its pipeline.
pub fn resume(core: &mut Core, id: ConnectionId, reply: &Reply) {
    let Some(connection) = core.connections.get_mut(id) else { return };
    connection.session.caller.client.profile().is_blocked = false;
    if let Some(waiter) = connection.session.blocked.take() {
        core.timeouts.cancel(&waiter);
        core.stats().blocked_clients.subtract(1);
    }
    core.connections.answer(id, |output| output.append(reply));
    core.connections.wake(id);
}

impl Call<'_> {
    pub fn invoke_or_block(&mut self, row: &'static Row, request: Args, reply: &mut Reply) {
        let start = reply.mark();
        self.core.effects.wait = None;
        self.invoke(row, request, reply);
        let Some(mut wait) = self.core.effects.wait.take() else { return };
        reply.truncate(start);
        let waiter = Arc::new(Waiter {
            caller: Caller::clone(&self.caller),
            row,
            request: wait.retry_as.take().unwrap_or_else(|| request.collect()),
            wait,
            shards: row.reach(self.core, request),
            is_queued: AtomicBool::new(true),
            _spanning: self.session().spanning.take(),
        });
        for key in waiter.wait.keys.args() {
            let queue = self.held.audience_of(key).waiters.0.entry(key.into()).or_default();
            if !queue.back().is_some_and(|last| Arc::ptr_eq(last, &waiter)) {
                queue.push_back(waiter.clone());
            }
        }
        let connection = self.caller.client.connection;
        if self.caller.client.is_gone() {
            self.core.connections.end(connection, Phase::Closing);
            self.core.connections.send_on_errand(connection, &GIVE_UP);
        }
        self.core.timeouts.start(&waiter);
        self.session().blocked = Some(waiter);
        self.core.stats().blocked_clients.add(1);
        self.caller.client.profile().is_blocked = true;
        self.survey_audience();
    }

    /// Notes that `key` changed, if anyone is blocked on it.
    pub fn stir(&mut self, db: DbIndex, key: &[u8]) {
        if self.held.audience_of(key).waiters.0.contains_key(key)
            && self.stirred.last().is_none_or(|last| (last.0, &*last.1) != (db, key))
        {
            self.stirred.push((db, key.into()));
        }
    }

    pub fn stir_all(&mut self, db: DbIndex) {
        let keys = self.held.audiences().flat_map(|audience| audience.waiters.0.keys());
        self.stirred.extend(keys.map(|key| (db, key.clone())));
    }

    /// Serves those blocked on the keys that changed, and those whom that in turn wakes.
    #[inline]
    pub fn serve_waiters(&mut self) {
        if !self.stirred.is_empty() {
            self.serve_stirred();
        }
    }

    #[inline(never)]
    fn serve_stirred(&mut self) {
        while !self.stirred.is_empty() {
            for (db, key) in mem::take(&mut self.stirred) {
                self.serve_queue(db, &key);
            }
        }
    }

    /// Ends the wait of the client with this id, if it is blocked, with an error or as if it had
    /// timed out. Every shard must be held.
    pub fn unblock(&mut self, client_id: u64, error: Option<Error>) -> bool {
        let queues = self.held.audiences().flat_map(|audience| audience.waiters.0.values());
        let waiter = queues.flatten().find(|it| it.caller.client.id == client_id).cloned();
        let Some(waiter) = waiter else { return false };
        if let Some(error) = &error {
            self.core.stats().of(waiter.row).failed.add(1);
            self.core.stats().count_error(error.to_string());
        }
        self.release(&waiter, |reply| match error {
            Some(error) => error.write(reply),
            None => reply.null_array(),
        });
        true
    }

    /// Ends every wait with an error, and then its connection. Every shard must be held.
    pub fn dismiss_waiters(&mut self, error: &Error) {
        let queues = self.held.audiences().flat_map(|audience| audience.waiters.0.values());
        for waiter in queues.flatten().cloned().collect::<Vec<_>>() {
            if waiter.is_queued.load(Ordering::Relaxed) {
                self.core.stats().of(waiter.row).failed.add(1);
                self.core.stats().count_error(error.to_string());
                self.release(&waiter, |reply| error.write(reply));
                let client = &waiter.caller.client;
                self.core.server.post(client.core, Message::HangUp(client.connection));
            }
        }
    }

    fn serve_queue(&mut self, db: DbIndex, key: &[u8]) {
        let mut from = 0;
        while let Some((place, waiter)) = self.next_woken(db, key, from) {
            from = place;
            if !self.held.shards().contains(waiter.shards) {
                let client = &waiter.caller.client;
                self.core.server.post(client.core, Message::Retry(client.connection));
                from += 1;
            } else if !self.try_to_serve(&waiter) {
                from += 1;
            }
        }
    }

    /// The first waiter from a place in the key's queue on whom the key, as it is now, concerns.
    fn next_woken(&mut self, db: DbIndex, key: &[u8], from: usize) -> Option<(usize, Arc<Waiter>)> {
        let mut keyspace = self.keyspace();
        let keyspace = keyspace.select(db);
        let kind = keyspace.peek(key).map(|found| keyspace.entry(found).kind());
        let queue = self.held.audience_of(key).waiters.0.get(key)?;
        let (place, waiter) = queue.iter().enumerate().skip(from).find(|(_, waiter)| {
            let Waiter { caller, wait, .. } = &***waiter;
            let is_woken = kind == Some(wait.kind) || wait.wake_on_delete;
            is_woken && caller.db == db && !caller.client.is_gone()
        })?;
        Some((place, waiter.clone()))
    }

    /// Runs a waiter's command again, and returns whether that ended its wait.
    fn try_to_serve(&mut self, waiter: &Arc<Waiter>) -> bool {
        // Its own core may be too busy to have noticed. The descriptor can be another connection's
        // by now, but then the client is marked as gone.
        let client = &waiter.caller.client;
        if self.core.server.platform.has_hung_up(&client.peer) || client.is_gone() {
            client.mark_gone();
            return false;
        }
        let mut answer = Reply::new(waiter.caller.protocol);
        let own = mem::replace(&mut self.caller, Cow::Owned(waiter.caller.clone()));
        self.core.effects.wait = None;
        let (row, request) = (waiter.row, waiter.request.args());
        match self.core.authorize(&waiter.caller, row, request, Context::TopLevel) {
            Ok(()) => self.invoke_again(row, request, &mut answer),
            Err(error) => self.reject(row, &error, &mut answer),
        }
        self.caller = own;
        let Some(wait) = self.core.effects.wait.take() else {
            self.release(waiter, |reply| *reply = answer);
            return true;
        };
        if let Some(time) = wait.retry_at {
            let client = &waiter.caller.client;
            self.core.server.post(client.core, Message::RetryAt(client.connection, time));
        }
        false
    }

    fn own_waiter(&mut self) -> Option<Arc<Waiter>> {
        self.session().blocked.clone().filter(|waiter| waiter.is_queued.load(Ordering::Relaxed))
    }

    fn release(&mut self, waiter: &Arc<Waiter>, answer: impl FnOnce(&mut Reply)) {
        waiter.is_queued.store(false, Ordering::Relaxed);
        for key in waiter.wait.keys.args() {
            let waiters = &mut self.held.audience_of(key).waiters.0;
            let Some(queue) = waiters.get_mut(key) else { continue };
            if let Some(place) = queue.iter().position(|it| Arc::ptr_eq(it, waiter)) {
                queue.remove(place);
            }
            if queue.is_empty() {
                waiters.remove(key);
            }
        }
        let (client, mut reply) = (&waiter.caller.client, Reply::new(waiter.caller.protocol));
        answer(&mut reply);
        if self.core.effects.journal.enabled {
            let round = self.moment.sequence;
            let logged = self.core.server.write_log.judge(round, self.held.log_mode(), round);
            self.core.server.post(client.core, Message::Logged(client.connection, logged));
        }
        self.core.server.post(client.core, Message::Unblock(client.connection, reply.into()));
    }
}
