//! The state of one core that commands may use.

use std::collections::BTreeSet;
use std::sync::Arc;

use darter_commands::keyspace::Effects;
use darter_commands::{ShardId, ShardSet};
use darter_config::Settings;

use crate::acl::Users;
use crate::blocking::Timeouts;
use crate::client::Pause;
use crate::errand::Errands;
use crate::followers::Followers;
use crate::mail::Message;
use crate::memory::Tidying;
use crate::persistence::Sweeper;
use crate::published::Snapshot;
use crate::push::Pushes;
use crate::replication::{Standing, Waits};
use crate::round::Rounds;
use crate::scripting::Runner;
use crate::stats::Stats;
use crate::upkeep::Schedule;
use crate::{ConnectionId, Connections, Server};

pub struct Core {
    pub id: ShardId,
    pub server: Arc<Server>,
    pub settings: Snapshot<Settings>,
    pub users: Snapshot<Users>,
    pub followers: Snapshot<Followers>,
    pub pause: Snapshot<Pause>,
    pub standing: Snapshot<Standing>,
    pub connections: Connections,
    /// The connections whose next request waits for the end of a pause.
    pub postponed: BTreeSet<ConnectionId>,
    /// Pushes for each other core, and the cores that have some.
    pub outbox: Box<[Pushes]>,
    pub outbox_used: ShardSet,
    /// Whether the running call has pushed anything, to any core.
    pub has_pushed: bool,
    pub effects: Effects,
    pub rounds: Rounds,
    pub runner: Runner,
    pub timeouts: Timeouts,
    pub waits: Waits,
    pub upkeep: Schedule,
    pub tidying: Tidying,
    pub errands: Errands,
    pub sweeper: Sweeper,
    /// Whether SHUTDOWN has run here, after which the core starts nothing and keeps the shards.
    pub has_shut_down: bool,
    /// Whether it has given the write log a record since it last had that flushed.
    pub has_submitted: bool,
    /// The clock as it was last read, in milliseconds since the Unix epoch.
    pub clock: i64,
    /// How long commands have run since then, in nanoseconds.
    pub clock_lag_ns: u64,
}

impl Core {
    pub fn new(server: Arc<Server>, id: ShardId, seed: u64) -> Self {
        Core {
            id,
            settings: server.settings(),
            users: server.acl.users.snapshot(),
            followers: server.followers.snapshot(),
            pause: server.pause.snapshot(),
            standing: server.replication.standing.snapshot(),
            postponed: BTreeSet::new(),
            outbox: server.all_shards().iter().map(|_| Pushes::default()).collect(),
            outbox_used: ShardSet::NONE,
            has_pushed: false,
            connections: Connections::new(server.clone(), id),
            effects: Effects::new(seed),
            rounds: Rounds::default(),
            runner: Runner::default(),
            timeouts: Timeouts::default(),
            waits: Waits::default(),
            upkeep: Schedule::new(id),
            tidying: Tidying::default(),
            errands: Errands::default(),
            sweeper: Sweeper::default(),
            has_shut_down: false,
            has_submitted: false,
            clock: server.now_ms(),
            clock_lag_ns: 0,
            server,
        }
    }

    /// Catches up with what other cores have published.
    #[inline]
    pub fn refresh(&mut self) {
        self.users.refresh(&self.server.acl.users);
        self.followers.refresh(&self.server.followers);
        self.pause.refresh(&self.server.pause);
        self.standing.refresh(&self.server.replication.standing);
        if self.settings.refresh(&self.server.settings) {
            self.connections.settings = self.settings.clone();
        }
    }

    #[inline]
    pub fn read_clock(&mut self) {
        self.clock = self.server.now_ms();
        self.clock_lag_ns = 0;
    }

    #[inline]
    pub fn stats(&self) -> &Stats {
        &self.server.stats[self.id.index()]
    }

    /// Sends one of a round's messages. The statistics are brought up to date first, since a
    /// client may ask another core for them as soon as it has its reply.
    pub fn post(&self, to: ShardId, message: Message) {
        self.stats().publish(&self.effects.tally);
        self.stats().messages.add((to != self.id).into());
        self.server.post(to, message);
    }
}
