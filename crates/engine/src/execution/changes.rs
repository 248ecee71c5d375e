//! Tells everyone concerned what a command changed.

use std::mem;

use darter_commands::keyspace::{Change, ChangeKind, Event};
use darter_commands::spec::Flag;
use darter_observers::{Pusher, Shape, monitor_line};
use darter_resp::Args;
use darter_store::DbIndex;

use super::call::Call;
use super::row::Row;

impl Call<'_> {
    #[inline(never)]
    pub fn spread_changes(&mut self) {
        let mut changes = mem::take(&mut self.core.effects.changes);
        if self.core.role.is_replica {
            changes.iter().for_each(|change| self.observe_deadlines(change));
        }
        changes.iter().for_each(|change| self.spread(change));
        changes.clear();
        self.core.effects.changes = changes;
    }

    fn spread(&mut self, Change { db, key, kind }: Change) {
        match kind {
            ChangeKind::Modified(event) => {
                self.held.observers_of(key).watchers.modified(db, key, event);
                self.invalidate_key(key, event);
                self.notify(db, key, event);
                self.signal(db, key);
            }
            ChangeKind::Announced(event) => {
                self.notify(db, key, event);
                if event == Event::GROUP_DESTROYED {
                    self.signal(db, key);
                }
            }
            ChangeKind::Flushed => {
                self.invalidate_everything();
                self.break_watches(db);
                self.signal_all(db);
            }
            ChangeKind::Swapped(other) => {
                for db in [db, other] {
                    self.break_watches(db);
                    self.signal_all(db);
                }
            }
        }
    }

    fn observe_deadlines(&mut self, change: Change) {
        let shards = match change.kind {
            ChangeKind::Flushed | ChangeKind::Swapped(_) => self.held.shards(),
            _ => self.core.server.shard_of(change.key).into(),
        };
        for shard in shards.iter() {
            let (store, state) = self.held.store_and_state(shard);
            state.local_deadlines.observe(store, change, self.on_expired);
        }
    }

    /// Publishes a keyspace notification, if its class is turned on.
    fn notify(&mut self, db: DbIndex, key: &[u8], event: Event) {
        let classes = self.core.settings.notify_keyspace_events;
        if classes.intersects(event.class) {
            let subscribers = self.held.common_subscribers();
            if !subscribers.is_empty() {
                subscribers.notify(classes, db, key, event, &mut self.core.outbox);
            }
        }
    }

    fn break_watches(&mut self, db: DbIndex) {
        for shard in self.held.shards().iter() {
            let watchers = mem::take(&mut self.held.observers(shard).watchers);
            watchers.replaced(db, |key| self.exists(db, key));
            self.held.observers(shard).watchers = watchers;
        }
    }

    pub fn exists(&mut self, db: DbIndex, key: &[u8]) -> bool {
        self.keyspace().select(db).peek(key).is_some()
    }

    fn invalidate_key(&mut self, key: &[u8], event: Event) {
        let is_written = event != Event::EXPIRED && event != Event::EVICTED;
        let writer = is_written.then_some(self.caller.client.id);
        let readers = &mut self.held.observers_of(key).readers;
        if readers.contains(key) {
            readers.invalidate(key, writer, &self.core.server.tracked_keys, &mut self.core.outbox);
        }
        for (prefix, cache) in self.core.global_observers.caches.following(key) {
            self.invalidations.get_or_insert_default().broadcast(key, prefix, writer, cache);
        }
    }

    #[inline(never)]
    pub fn send_invalidations(&mut self) {
        if let Some(pending) = self.invalidations.take() {
            pending.send(&self.core.server.clients, &mut self.core.outbox);
        }
    }

    /// After a flush, which holds every shard.
    fn invalidate_everything(&mut self) {
        self.invalidations.get_or_insert_default().everything = true;
        for shard in self.held.shards().iter() {
            let readers = self.held.observers(shard).readers.take(&self.core.server.tracked_keys);
            self.core.effects.garbage.extend((!readers.is_empty()).then(|| Box::new(readers) as _));
        }
    }

    /// Tracks the keys of a request for the caller's cache.
    #[inline(never)]
    pub fn remember_reads(&mut self, row: &'static Row, request: Args) {
        let remember = |position: usize, _| {
            let (key, total) = (&request[position], &self.core.server.tracked_keys);
            self.held.observers_of(key).readers.remember(key, &self.caller.client, total);
        };
        row.spec.for_each_key(request, remember).ok();
        self.core.effects.recording = true;
        self.trim_readers(self.core.settings.tracking_table_max_keys);
    }

    /// Invalidates keys of the held shards while the server tracks more than `limit`, unless that is 0.
    pub fn trim_readers(&mut self, limit: usize) {
        if limit == 0 || self.core.server.tracked_keys.count() <= limit {
            return;
        }
        let (total, mut rng) = (&self.core.server.tracked_keys, self.core.effects.rng.fork());
        for shard in self.held.shards().iter() {
            self.held.observers(shard).readers.trim(limit, total, &mut rng, &mut self.core.outbox);
        }
    }

    #[inline]
    pub fn show_to_monitors(&mut self, row: &'static Row, request: Args) {
        if !self.core.global_observers.monitors.is_empty() {
            self.feed_monitors(row, request);
        }
    }

    #[cold]
    fn feed_monitors(&mut self, row: &'static Row, request: Args) {
        let is_hidden =
            row.has(Flag::Admin) || (row.has(Flag::SkipMonitor) && !row.has(Flag::ScriptRunner));
        // A command that waits for offloaded work is shown when it ends.
        if is_hidden || self.offload.is_some() {
            return;
        }
        let source = (!self.in_script).then_some(&self.caller.client.peer.remote);
        let now = self.core.server.platform.now_us();
        let line = monitor_line(now, self.caller.db, source, row.spec.redact(request));
        let monitors = self.core.global_observers.monitors.iter().map(|client| &**client);
        self.core.outbox.push(monitors, Shape::MonitorLine, &line);
    }
}
