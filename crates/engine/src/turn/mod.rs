//! One core's turn: take in messages and requests, and move every round on as far as it goes.

mod background;
mod home;
mod inspect;
mod mail;

use std::sync::Arc;

use darter_commands::usage_mode;
use darter_sequencer::{Mailbox, ShardId};
use darter_store::Store;
use darter_telemetry::READING_GAP_MS;

use self::home::Home;
pub use self::inspect::Mail;
use crate::execution::{Connections, Core, Message, Server, Shard};
use crate::replication::review_waits;
use crate::round::{Driver, Rounds, Sockets};

/// A turn starts no further round once it has this many requests behind it, so that replies leave
/// and other sockets are read even under an endless pipeline.
const REQUESTS_PER_TURN: usize = 2048;

pub struct Engine {
    core: Core,
    home: Home,
    rounds: Rounds,
    /// When the core last took a reading of its rates, in milliseconds since the Unix epoch.
    last_reading: i64,
}

/// When an engine needs its next turn, if no socket or message asks for one sooner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Next {
    Now,
    /// In milliseconds since the Unix epoch.
    At(i64),
    Never,
}

impl Engine {
    pub fn new(server: Arc<Server>, id: ShardId, seed: u64) -> Self {
        let mut store = Box::new(Store::new(server.settings().databases, seed));
        store.set_usage_mode(usage_mode(&server.settings()));
        let mut shard = Shard { store, state: Box::default() };
        shard.state.log_mode = server.write_log.mode();
        Engine {
            home: Home::new(id, shard, server.shard_count()),
            core: Core::new(server, id, seed),
            rounds: Rounds::new(id),
            last_reading: 0,
        }
    }

    #[inline]
    pub fn connections(&mut self) -> &mut Connections {
        &mut self.core.connections
    }

    /// Acts on the input received so far, and returns whether there was any request or message.
    /// [`Engine::commit`] has to follow.
    pub fn turn(&mut self, sockets: &mut dyn Sockets) -> bool {
        self.begin();
        if self.core.clock.abs_diff(self.last_reading) >= READING_GAP_MS as u64 {
            self.last_reading = self.core.clock;
            self.core.stats.take_reading(self.core.clock);
            self.core.check_budget();
        }
        let had_mail = self.read_mail(sockets);
        let (mut requests, peers) = (0, self.core.server.all_shards() - self.core.id);
        self.deliver(sockets);
        while requests < REQUESTS_PER_TURN && self.next_round() == Next::Now {
            requests +=
                1 + Driver { rounds: &mut self.rounds, sockets }.start(&mut self.core, peers);
            self.read_mail(sockets);
            self.deliver(sockets);
        }
        self.core.evict_clients();
        self.end();
        had_mail || requests > 0
    }

    /// Lets other cores run their batches on this one's shard, until its next turn or step.
    pub fn offer_shard(&mut self) {
        // A snapshot is paced by the owner's steps.
        if self.core.server.shard_count() > 1 && self.core.sweeper.due().is_none() {
            self.home.offer(&self.core);
        }
    }

    /// Has the writes so far logged, after which replies are waiting in [`Engine::connections`]. It is
    /// apart from the turn so that the shard can be on offer meanwhile.
    #[inline]
    pub fn commit(&mut self) {
        self.core.commit_log();
    }

    /// The time when the clock was last read, in milliseconds since the Unix epoch.
    pub fn clock(&self) -> i64 {
        self.core.clock
    }

    /// Whether some request of this core's is waiting for another core.
    pub fn awaits_peers(&self) -> bool {
        !self.rounds.is_idle()
    }

    pub fn next(&self) -> Next {
        if !self.mailbox().is_empty() {
            return Next::Now;
        }
        self.next_round().min(self.background_due().map_or(Next::Never, Next::At))
    }

    /// Tells the other cores to wake this one, until its next turn. Returns false if it must not
    /// sleep after all.
    pub fn park(&self) -> bool {
        self.mailbox().park()
    }

    /// Sends the listeners whatever nothing can come before any more.
    #[inline]
    fn deliver(&mut self, sockets: &mut dyn Sockets) {
        if let Some(first) = self.core.reorder_buffer.first_round()
            && let closed = self.core.server.sequencer.closed_through()
            && first <= closed
        {
            self.read_mail(sockets);
            self.core.deliver_through(closed);
        }
    }

    #[inline]
    fn begin(&mut self) {
        self.mailbox().unpark();
        self.home.withdraw_offer(&self.core);
        self.core.read_clock();
    }

    /// Whatever a message may call for belongs here, since a background step reads the mail too.
    #[inline]
    fn end(&mut self) {
        if !self.core.waits.is_empty() {
            review_waits(&mut self.core);
        }
        if let Some(round) = self.core.reorder_buffer.first_round() {
            self.core.server.sequencer.wake_on_close(self.core.id, round);
        }
        self.core.stats.timed_clients.set(self.core.timeouts.client_count() as u64);
        self.home.review(&mut self.core);
        self.core.lua.free_flushed_code();
        self.core.dispose_garbage();
        self.core.note_spare_buffers();
    }

    #[inline]
    fn next_round(&self) -> Next {
        let core = &self.core;
        if core.has_shut_down
            || (!core.connections.any_ready() && core.barrier_tasks.waiting.is_empty())
        {
            return Next::Never;
        }
        self.rounds
            .keeper
            .awaited_until()
            .filter(|until| *until > core.clock)
            .map_or(Next::Now, Next::At)
    }

    fn mailbox(&self) -> &Mailbox<Message> {
        self.core.server.sequencer.mailbox(self.core.id)
    }
}
