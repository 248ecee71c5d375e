//! Blocks clients, and serves them when their keys change.

use std::borrow::Cow;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use darter_acl::Origin;
use darter_base::{Blocked, Caller, ConnectionId};
use darter_commands::Error;
use darter_commands::spec::{Category, Flag, KeyUse, KeyUses};
use darter_connection::Phase;
use darter_observers::{Alarm, Awaited, Content, SpanningWait, Waiter};
use darter_resp::{Args, Reply};
use darter_sequencer::ShardSet;
use darter_store::{DbIndex, Deadline};

use super::call::Call;
use super::core::Core;
use super::internal::InternalCommand;
use super::mail::Message;
use super::row::Row;

impl Core {
    pub fn fire_timeouts(&mut self) {
        while let Some((connection, alarm)) = self.timeouts.pop_due(self.clock) {
            let command = match alarm {
                Alarm::Retry => InternalCommand::Retry,
                Alarm::TimeOut => InternalCommand::TimeOut,
            };
            self.queue_internal(connection, command);
        }
    }

    /// Tells routing of a request that may block, before its round has a place.
    pub fn enter_wait(
        &self,
        row: &Row,
        request: Args,
        shards: ShardSet,
    ) -> Option<Box<SpanningWait>> {
        let moves = row.spec.keys.iter().any(|key| key.uses.has(KeyUse::Insert));
        if self.server.shard_count() == 1 || (shards.len() <= 1 && !moves) {
            return None;
        }
        // The consumers of a group are woken when their stream goes.
        let wakes_on_delete = row.has(Flag::Write) && row.spec.categories().has(Category::Stream);
        let mut awaited = Awaited::new(shards, wakes_on_delete);
        let add = |position: usize, uses: KeyUses| {
            if uses.has(KeyUse::Insert) {
                awaited.set_target(&request[position])
            } else {
                awaited.add_key(&request[position])
            }
        };
        row.spec.for_each_key(request, add).ok()?;
        self.server.spanning_waits.enter(awaited).map(Box::new)
    }

    /// Takes over a waiter that one of this core's clients has become, here or on another core.
    pub fn begin_wait(&mut self, waiter: Arc<Waiter>) {
        let (client, id) = (&waiter.caller.client, waiter.caller.client.connection);
        let session =
            &mut self.connections.get_mut(id).expect("a connection outlives its rounds").session;
        if mem::take(&mut session.was_served_early) {
            return self.timeouts.cancel(&waiter);
        }
        session.blocked = Some(waiter.clone());
        client.profile().blocked = Some(Blocked::OnKeys);
        self.stats.blocked_clients.add(1);
        self.timeouts.start(&waiter);
        if client.is_gone() {
            self.connections.end(id, Phase::Closing);
            self.queue_internal(id, InternalCommand::TimeOut);
        }
    }

    pub fn retry_at(&mut self, id: ConnectionId, time: Deadline) {
        let Some(connection) = self.connections.get(id) else { return };
        let waiter = connection.session.blocked.as_ref();
        if waiter.map_or(connection.is_in_round(), |waiter| waiter.is_queued()) {
            self.timeouts.set_retry(id, Some(time));
        }
    }

    /// Lets a blocked client that has had its reply go on with its pipeline.
    pub fn unblock(&mut self, id: ConnectionId) {
        let Some(session) = self.connections.get_mut(id).map(|it| &mut it.session) else { return };
        session.spanning = None;
        let Some(waiter) = session.blocked.take() else {
            session.was_served_early = true;
            return;
        };
        session.caller.client.profile().blocked = None;
        self.timeouts.cancel(&waiter);
        self.stats.blocked_clients.subtract(1);
        self.connections.wake(id);
    }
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
            command: row.id,
            request: wait.retry_as.take().unwrap_or_else(|| request.to_request()),
            wait,
            shards: row.reach(self.core, request),
            is_queued: AtomicBool::new(true),
        });
        for key in waiter.wait.keys.args() {
            self.held.observers_of(key).waiters.add(key, &waiter);
        }
        self.new_waiters.push(waiter);
        self.check_observers();
    }

    /// Notes that `key` changed, if anyone is blocked on it.
    pub fn signal(&mut self, db: DbIndex, key: &[u8]) {
        if self.held.observers_of(key).waiters.contains(db, key)
            && self.ready_keys.last().is_none_or(|last| (last.0, &*last.1) != (db, key))
        {
            self.ready_keys.push((db, key.into()));
        }
    }

    pub fn signal_all(&mut self, db: DbIndex) {
        let keys = self.held.all_observers().flat_map(|observers| observers.waiters.keys(db));
        self.ready_keys.extend(keys.map(|key| (db, key.into())));
    }

    /// Serves those blocked on the keys that changed, and those whom that in turn wakes.
    #[inline(never)]
    pub fn serve_ready_keys(&mut self) {
        while !self.ready_keys.is_empty() {
            for (db, key) in mem::take(&mut self.ready_keys) {
                self.serve_queue(db, &key);
            }
        }
    }

    /// Ends the wait of the client with this id, if it is blocked, with an error or as if it had
    /// timed out. Every shard must be held.
    pub fn unblock(&mut self, client_id: u64, error: Option<Error>) -> bool {
        let mut waiters = self.held.all_observers().flat_map(|observers| observers.waiters.iter());
        let waiter = waiters.find(|it| it.caller.client.id == client_id).cloned();
        drop(waiters);
        let Some(waiter) = waiter else { return false };
        if let Some(error) = &error {
            self.core.stats.command(waiter.command).failed.add(1);
            self.core.stats.count_error(error.to_string());
        }
        self.release(&waiter, |reply| match error {
            Some(error) => error.write(reply),
            None => reply.null_array(),
        });
        true
    }

    /// Ends every wait with an error, and then its connection. Every shard must be held.
    pub fn disconnect_waiters(&mut self, error: &Error) {
        let waiters = self.held.all_observers().flat_map(|observers| observers.waiters.iter());
        for waiter in waiters.cloned().collect::<Vec<_>>() {
            if waiter.is_queued() {
                self.core.stats.command(waiter.command).failed.add(1);
                self.core.stats.count_error(error.to_string());
                self.release(&waiter, |reply| error.write(reply));
                self.core.outbox.add([&*waiter.caller.client], Content::HangUp, &Reply::default());
            }
        }
    }

    fn serve_queue(&mut self, db: DbIndex, key: &[u8]) {
        let mut from = 0;
        while let Some((position, waiter)) = self.next_woken(db, key, from) {
            from = position;
            if !self.held.shards().contains(waiter.shards) {
                let client = &waiter.caller.client;
                self.core.server.post(client.core, Message::Retry(client.connection));
                from += 1;
            } else if !self.try_to_serve(&waiter) {
                from += 1;
            }
        }
    }

    /// The first waiter from a position in the key's queue on whom the key, as it is now, concerns.
    fn next_woken(&mut self, db: DbIndex, key: &[u8], from: usize) -> Option<(usize, Arc<Waiter>)> {
        let mut keyspace = self.keyspace();
        let keyspace = keyspace.select(db);
        let kind = keyspace.peek(key).map(|found| keyspace.entry(found).kind());
        self.held.observers_of(key).waiters.next_woken(db, key, kind, from)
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
        // Its reply comes after the news of the write that woke it, and before the news of its own.
        self.core.outbox.position.part += 2;
        let (row, request) = (
            self.core.server.table.by_id(waiter.command).expect("it has run once"),
            waiter.request.args(),
        );
        match self.core.authorize(&waiter.caller, row, request, Origin::TopLevel) {
            Ok(()) => self.invoke_again(row, request, &mut answer),
            Err(error) => self.reject(row, &error, &mut answer),
        }
        self.caller = own;
        let Some(wait) = self.core.effects.wait.take() else {
            self.core.outbox.position.part -= 1;
            self.release(waiter, |reply| *reply = answer);
            self.core.outbox.position.part += 1;
            return true;
        };
        if let Some(time) = wait.retry_at {
            let client = &waiter.caller.client;
            self.core.server.post(client.core, Message::RetryAt(client.connection, time));
        }
        false
    }

    /// Ends the caller's own wait, if nothing else has.
    pub fn time_out(&mut self) {
        if let Some(waiter) = self.own_waiter() {
            self.release(&waiter, Reply::null_array);
        }
        // The connection may be freed before the reply comes round to cancel its timer.
        if let Some(waiter) = self.session().blocked.clone() {
            self.core.timeouts.cancel(&waiter);
        }
    }

    pub fn retry(&mut self) {
        if let Some(waiter) = self.own_waiter() {
            self.try_to_serve(&waiter);
        }
    }

    fn own_waiter(&mut self) -> Option<Arc<Waiter>> {
        self.session().blocked.clone().filter(|waiter| waiter.is_queued())
    }

    fn release(&mut self, waiter: &Arc<Waiter>, answer: impl FnOnce(&mut Reply)) {
        waiter.is_queued.store(false, Ordering::Relaxed);
        for key in waiter.wait.keys.args() {
            self.held.observers_of(key).waiters.remove(key, waiter);
        }
        let (client, mut reply) = (&waiter.caller.client, Reply::new(waiter.caller.protocol));
        answer(&mut reply);
        if self.core.effects.journal.enabled {
            let round = self.moment.sequence;
            let logged =
                self.core.server.write_log.classify_reply(round, self.held.log_mode(), round);
            if client.core == self.core.id {
                self.core.note_logged(client.connection, logged);
            } else {
                self.core.post(client.core, Message::Logged(client.connection, logged));
            }
        }
        self.core.outbox.add([&**client], Content::Unblock, &reply);
    }
}
