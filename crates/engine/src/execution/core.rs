//! The state of one core that commands may use.

use std::collections::VecDeque;
use std::sync::Arc;

use darter_acl::Users;
use darter_base::{Cached, Caller, ConnectionId};
use darter_commands::Error;
use darter_commands::keyspace::Effects;
use darter_config::Settings;
use darter_connection::Environment;
use darter_memory::{Credit, Meter, Reclaimer};
use darter_observers::{GlobalObservers, Outbox, ReorderBuffer, Timeouts};
use darter_persistence::Sweeper;
use darter_replication::{RoleState, Waits};
use darter_resp::Reply;
use darter_sequencer::{ShardId, ShardSet};
use darter_telemetry::Stats;

use super::barrier::BarrierTasks;
use super::internal::InternalCommand;
use super::mail::Message;
use super::pause::Pause;
use super::server::Server;
use super::session::Session;
use super::subscriptions::EndedSubscriptions;
use super::upkeep::Upkeep;
use crate::script_state::Interpreters;

pub type Connections = darter_connection::Connections<Session>;

pub struct Core {
    pub id: ShardId,
    pub server: Arc<Server>,
    pub stats: Arc<Stats>,
    pub settings: Cached<Settings>,
    pub users: Cached<Users>,
    pub global_observers: Cached<GlobalObservers>,
    pub pause: Cached<Pause>,
    pub role: Cached<RoleState>,
    pub connections: Connections,
    pub outbox: Outbox,
    pub reorder_buffer: ReorderBuffer,
    /// Oldest first.
    pub ended_subscriptions: VecDeque<EndedSubscriptions>,
    pub effects: Effects,
    pub lua: Interpreters,
    pub timeouts: Timeouts,
    pub waits: Waits,
    pub upkeep: Upkeep,
    pub reclaimer: Reclaimer,
    pub credit: Credit,
    /// Stands for the buffers in the connections' pools.
    pub spare_buffers: Meter,
    pub sweeper: Sweeper,
    pub barrier_tasks: BarrierTasks,
    /// The caller of the core's own work.
    pub own_caller: Caller,
    /// Whether SHUTDOWN has run here, after which the core starts nothing and keeps the shards.
    pub has_shut_down: bool,
    /// Whether it has given the write log a record since it last had that flushed.
    pub has_submitted: bool,
    /// The clock as it was last read, in milliseconds since the Unix epoch.
    pub clock: i64,
    /// How long commands have run since then, in nanoseconds.
    pub clock_lag_ns: u64,
    pub used_shards: UsedShards,
}

/// For a simulator: the shards that a core has run commands on, and those that it has held together.
#[derive(Clone, Copy, Default)]
pub struct UsedShards {
    pub all: ShardSet,
    pub together: ShardSet,
}

impl Core {
    pub fn new(server: Arc<Server>, id: ShardId, seed: u64) -> Self {
        let (stats, opener) = (server.telemetry.cores[id.index()].clone(), server.clone());
        let connections = Connections::new(Environment {
            core: id,
            platform: server.platform.clone(),
            settings: server.settings.clone(),
            directory: server.clients.clone(),
            stats: stats.clone(),
            open_session: Box::new(move |client| Session::open(client, &opener)),
        });
        Core {
            id,
            settings: server.settings(),
            users: server.acl.users.load(),
            global_observers: server.global_observers.load(),
            pause: server.pause.load(),
            role: server.replication.role.load(),
            connections,
            outbox: Outbox::new(server.shard_count()),
            reorder_buffer: ReorderBuffer::default(),
            ended_subscriptions: VecDeque::new(),
            effects: Effects::new(seed),
            lua: Interpreters::new(server.scripting.clone(), stats.clone()),
            timeouts: Timeouts::default(),
            waits: Waits::default(),
            upkeep: Upkeep::default(),
            reclaimer: Reclaimer::default(),
            credit: Credit::default(),
            spare_buffers: server.ledger.meter(id),
            sweeper: Sweeper::default(),
            barrier_tasks: BarrierTasks::default(),
            own_caller: Caller::internal(id),
            has_shut_down: false,
            has_submitted: false,
            clock: server.now_ms(),
            clock_lag_ns: 0,
            used_shards: UsedShards::default(),
            stats,
            server,
        }
    }

    /// Catches up with what other cores have published.
    #[inline]
    pub fn refresh(&mut self) {
        self.users.refresh(&self.server.acl.users);
        self.global_observers.refresh(&self.server.global_observers);
        self.pause.refresh(&self.server.pause);
        self.role.refresh(&self.server.replication.role);
        if self.settings.refresh(&self.server.settings) {
            self.connections.refresh_settings();
        }
    }

    #[inline]
    pub fn read_clock(&mut self) {
        self.clock = self.server.now_ms();
        self.clock_lag_ns = 0;
    }

    /// Sends one of a round's messages. The statistics are brought up to date first, since a
    /// client may ask another core for them as soon as it has its reply.
    pub fn post(&self, to: ShardId, message: Message) {
        self.publish_tally();
        self.stats.messages.add((to != self.id).into());
        self.server.post(to, message);
    }

    /// Commands count in plain integers, which this copies to where other cores can read them.
    pub fn publish_tally(&self) {
        let (stats, tally) = (&self.stats, &self.effects.tally);
        stats.writes.set(tally.writes);
        stats.hits.set(tally.hits);
        stats.misses.set(tally.misses);
        stats.expired_keys.set(tally.expired_keys);
        stats.expired_fields.set(tally.expired_fields);
        stats.evicted_keys.set(tally.evicted_keys);
    }

    /// Writes an error reply, and counts it.
    #[cold]
    pub fn answer_error(&self, error: &Error, reply: &mut Reply) {
        self.stats.count_error(error.to_string());
        error.write(reply);
    }

    /// Gives a connection of this core's work to do before its next request.
    pub fn queue_internal(&mut self, id: ConnectionId, command: InternalCommand) {
        if let Some(connection) = self.connections.get_mut(id) {
            connection.session.internal.push(command);
            self.connections.wake(id);
        }
    }
}
