//! One core's turn: take in messages and requests, and move every round on as far as it goes.

use std::sync::Arc;

use darter_commands::ShardId;
use darter_store::Store;

use crate::connection::Phase;
use crate::core::Core;
use crate::lane::Lane;
use crate::mail::{Mailbox, Message};
use crate::pace::READING_GAP_MS;
use crate::replication::Waits;
use crate::round::Fence;
use crate::shard::Shard;
use crate::{Connections, Server, Sockets, blocking, memory, round};

/// A turn starts no further round once it has this many requests behind it, so that replies leave
/// and other sockets are read even under an endless pipeline.
const REQUESTS_PER_TURN: usize = 2048;

/// How many messages a core takes beyond those that were waiting when it looked. Its own rounds
/// need a few; the limit keeps busy peers from starving its sockets.
const FURTHER_MESSAGES: usize = 16;

pub struct Engine {
    pub(crate) core: Core,
    pub(crate) lane: Lane,
    /// When the core last took a reading of its pace, in milliseconds since the Unix epoch.
    last_reading: i64,
}

/// When an engine needs its next turn, if no socket or message asks for one sooner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    Now,
    /// In milliseconds since the Unix epoch.
    At(i64),
    Never,
}

impl Engine {
    pub fn new(server: Arc<Server>, id: ShardId, seed: u64) -> Self {
        let mut store = Box::new(Store::new(server.settings().databases, seed));
        store.set_usage_mode(memory::usage_mode(&server.settings()));
        let mut shard = Shard { store, audience: Box::default() };
        shard.audience.log_mode = server.write_log.mode();
        Engine {
            lane: Lane::new(id, shard, server.shard_count()),
            core: Core::new(server, id, seed),
            last_reading: 0,
        }
    }

    #[inline]
    pub fn connections(&mut self) -> &mut Connections {
        &mut self.core.connections
    }

    /// Acts on the input received so far. After [`Engine::commit_log`], replies are waiting in
    /// [`Engine::connections`].
    pub fn turn(&mut self, sockets: &mut dyn Sockets) {
        self.mailbox().rouse();
        self.lane.withdraw_offer(&self.core);
        self.core.read_clock();
        if self.core.clock.abs_diff(self.last_reading) >= READING_GAP_MS as u64 {
            self.last_reading = self.core.clock;
            self.core.stats().take_reading(self.core.clock);
            self.core.server.used_memory();
        }
        blocking::time_out(&mut self.core);
        if !self.core.postponed.is_empty() && !self.core.pause.is_in_force(self.core.clock) {
            self.core.wake_postponed();
        }
        self.read_mail(sockets);
        let (mut requests, peers) = (0, self.core.server.all_shards() - self.core.id);
        while requests < REQUESTS_PER_TURN && self.core.has_requests() {
            requests += 1 + round::start(&mut self.core, peers, sockets);
            self.read_mail(sockets);
        }
        Waits::review(&mut self.core);
        if self.core.connections.next_patrol.is_some_and(|due| due <= self.core.clock) {
            self.core.connections.patrol(self.core.clock, &self.core.postponed);
        }
        self.core.evict_clients();
        self.lane.review(&mut self.core);
        self.core.free_flushed_code();
        self.core.dispose_garbage();
    }

    /// Has the turn's writes logged, and lets go of the replies that waited for that. It is apart
    /// from the turn so that the shard can be on offer meanwhile.
    #[inline]
    pub fn commit_log(&mut self) {
        self.core.commit_log();
    }

    /// Lets other cores run their batches on this one's shard, until its next turn.
    pub fn offer_shard(&mut self) {
        // A snapshot is paced by the owner's turns.
        if self.core.server.shard_count() > 1 && self.core.sweeper.next.is_none() {
            self.lane.offer(&self.core);
        }
    }

    /// The time that the last turn began, in milliseconds since the Unix epoch.
    pub fn clock(&self) -> i64 {
        self.core.clock
    }

    /// Whether some request of this core's is waiting for another core.
    pub fn awaits_peers(&self) -> bool {
        !self.core.rounds.is_idle()
    }

    pub fn next(&self) -> Next {
        if self.core.has_requests() || !self.mailbox().is_empty() {
            return Next::Now;
        }
        let timers = [
            self.core.timeouts.earliest(),
            self.lane.offer_end(),
            self.core.waits.next,
            self.core.upkeep.next(),
            self.core.connections.next_patrol,
            self.core.sweeper.next,
            self.core.pause.end(self.core.clock),
        ];
        timers.into_iter().flatten().min().map_or(Next::Never, Next::At)
    }

    /// Tells the other cores to wake this one, until its next turn. Returns false if it must not
    /// sleep after all.
    pub fn doze(&self) -> bool {
        self.mailbox().doze()
    }

    fn mailbox(&self) -> &Mailbox {
        &self.core.server.mailboxes[self.core.id.index()]
    }

    fn read_mail(&mut self, sockets: &mut dyn Sockets) {
        for _ in 0..self.mailbox().len() + FURTHER_MESSAGES {
            let Some(message) = self.mailbox().pop() else { break };
            let Engine { core, lane, .. } = self;
            core.refresh();
            match message {
                Message::Run(batch) => lane.enqueue(batch),
                Message::Return(shard) => {
                    lane.home.put(core.id, shard);
                    if lane.is_owed_review {
                        lane.review(core);
                    }
                }
                Message::Logged(connection, logged) => {
                    core.connections.note_logged(connection, logged)
                }
                Message::LogFlushed | Message::ReviewWaits => {}
                Message::Stream(connection, bytes) => {
                    core.connections.push(connection, |output| output.shared_raw(&bytes))
                }
                Message::EndWait(connection, error) => core.waits.end(connection, error),
                Message::HangUp(connection) => core.connections.end(connection, Phase::Closing),
                Message::Errand(errand) => core.errands.waiting.push_back(errand),
                Message::Done(batch, loan) => round::collect(core, batch, loan, sockets),
                Message::Unblock(connection, reply) => blocking::resume(core, connection, &reply),
                Message::RetryAt(connection, time) => blocking::retry_at(core, connection, time),
                Message::Push(pushes) => pushes.deliver(&mut core.connections),
                Message::Kill(connection) => core.connections.disconnect(connection),
                Message::MemoryShort => core.tidying.press(),
                Message::Patrol => core.connections.plan_patrol(),
                Message::PauseChanged => core.wake_postponed(),
                Message::FenceRaised(origin, connection) => {
                    core.server.post(origin, Message::FenceSeen(connection))
                }
                Message::FenceSeen(connection) => Fence::note_seen(core, connection),
                Message::Retry(connection) => blocking::retry(core, connection),
            }
            lane.advance(core, sockets);
        }
    }
}

impl Core {
    fn has_requests(&self) -> bool {
        let has_own = self.upkeep.is_due(self.clock) || !self.errands.waiting.is_empty();
        (self.connections.any_ready() || has_own) && !self.has_shut_down
    }
}
