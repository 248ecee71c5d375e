//! The write log: every round's effects, as commands, for the append-only file and for replicas.
//!
//! Logging is on while there is a [`Consumer`]. One joins or leaves in a round that holds every
//! shard and has nothing else, so a [`Sequence`] is an exact position. While logging is on, each round submits one
//! [`Record`], even an empty one, so that they can be put in sequence without gaps.
//!
//! Whichever thread finds the log free hands on the records of all cores, as one group. That is a
//! core whose replies wait for them, which saves two wake-ups, or else a background thread.

#![forbid(unsafe_code)]

mod merge;
mod record;
mod renames;

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, fence};
use std::sync::{Mutex, MutexGuard, OnceLock};
use std::thread::{self, Thread};
use std::time::Duration;

use crossbeam_queue::SegQueue;
use crossbeam_utils::CachePadded;
use darter_config::{AppendFsync, Settings};
use darter_sequencer::{Sequence, ShardId, ShardSet};

pub use self::merge::{Consumer, Interest, Runner};
pub use self::record::{CommandStream, Destination, Record};
pub use self::renames::Renames;
use crate::merge::{Item, Merge};

/// Replies wait while the consumers are this many bytes behind, so that a slow one cannot fill the
/// memory.
const MAX_BACKLOG: usize = 32 << 20;

/// What the log asks of a round. It travels with each shard, so it changes at one place in the order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum LogMode {
    #[default]
    Off,
    /// The record follows the replies.
    Async,
    /// No reply leaves before the record is flushed.
    Sync,
}

/// What a reply has to do with the log.
#[derive(Clone, Copy, Debug)]
pub struct Logged {
    pub round: Sequence,
    pub holds_replies: bool,
}

#[derive(Default)]
struct Membership {
    consumers: usize,
    /// Those of them that replies wait for.
    sync_consumers: usize,
    /// The last round to be logged before logging stopped.
    stopped_at: Sequence,
}

impl Membership {
    fn mode(&self) -> LogMode {
        match (self.consumers, self.sync_consumers) {
            (0, _) => LogMode::Off,
            (_, 0) => LogMode::Async,
            _ => LogMode::Sync,
        }
    }
}

/// The rounds that every consumer has flushed.
#[derive(Default)]
struct Progress {
    through: Sequence,
    /// Later ones that did not have to wait for a slow round.
    ahead: BTreeSet<Sequence>,
}

impl Progress {
    #[inline]
    fn includes(&self, round: Sequence) -> bool {
        round <= self.through || self.ahead.contains(&round)
    }
}

/// What is left to do after a flush.
#[must_use]
pub struct Flushed {
    /// For each consumer that has ended and has to [`WriteLog::leave`], whether it held replies.
    pub departures: Vec<bool>,
    /// The cores to tell.
    pub waiting: ShardSet,
}

#[derive(Default)]
pub struct WriteLog {
    items: SegQueue<Item>,
    merge: Mutex<Merge>,
    membership: Mutex<Membership>,
    is_on: AtomicBool,
    is_sync: AtomicBool,
    progress: Mutex<Progress>,
    /// A copy of [`Progress::through`].
    flushed: AtomicU64,
    /// The last round to have sent a message or an invalidation, which do not wait for the log.
    announced: AtomicU64,
    /// In bytes.
    backlog: CachePadded<AtomicUsize>,
    /// One bit for each core that is to be told of the next flush.
    waiting: AtomicU64,
    reader: OnceLock<Thread>,
}

impl WriteLog {
    /// Someone has to flush afterwards.
    pub fn submit(&self, record: Record) {
        if record.len() > 0 {
            self.backlog.fetch_add(record.len(), Relaxed);
        }
        self.items.push(Item::Record(record));
    }

    /// The bytes that have yet to be handed on.
    #[inline]
    pub fn backlog(&self) -> usize {
        self.backlog.load(Relaxed)
    }

    pub fn mode(&self) -> LogMode {
        self.membership().mode()
    }

    /// Whether anything waits to be handed on.
    #[inline]
    pub fn has_items(&self) -> bool {
        !self.items.is_empty()
    }

    /// The round up to which everything is flushed.
    #[inline]
    pub fn flushed(&self) -> Sequence {
        Sequence(self.flushed.load(SeqCst))
    }

    /// A test of whether a round is flushed, or will never be because the log is off. It takes a lock
    /// only for a round that is past a gap.
    pub fn flushed_rounds(&self) -> impl Fn(Sequence) -> bool {
        let through = self.flushed();
        move |round| round <= through || !self.is_on.load(SeqCst) || self.progress().includes(round)
    }

    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().expect("a panic aborts")
    }

    /// Classifies a reply of `round` that may show the writes up to `last_write`.
    #[inline]
    pub fn classify_reply(&self, round: Sequence, mode: LogMode, last_write: Sequence) -> Logged {
        let shows_unflushed = mode == LogMode::Sync && last_write > self.flushed();
        Logged { round, holds_replies: shows_unflushed || self.backlog() > MAX_BACKLOG }
    }

    /// Someone may act on news of `round` at once, so no later round is logged ahead of it.
    pub fn note_announced(&self, round: Sequence) {
        self.announced.fetch_max(round.0, SeqCst);
    }

    pub fn last_announced(&self) -> Sequence {
        Sequence(self.announced.load(SeqCst))
    }

    /// Whether the cores hand on the records themselves. They leave a wait for the disk to the reader.
    pub fn is_written_by_cores(&self, settings: &Settings) -> bool {
        self.is_sync.load(Relaxed) && settings.appendfsync != AppendFsync::Always
    }

    pub fn wake_reader(&self) {
        if let Some(reader) = self.reader.get() {
            reader.unpark();
        }
    }

    /// Gives `consumer` every round after one that holds all shards, and returns their new mode.
    pub fn join(&self, after: Sequence, consumer: Box<dyn Consumer>) -> LogMode {
        let mut membership = self.membership();
        let was_off = membership.consumers == 0;
        membership.consumers += 1;
        membership.sync_consumers += usize::from(consumer.holds_replies());
        self.publish(&membership);
        self.items.push(Item::Join(after, consumer));
        if was_off && membership.stopped_at < after {
            self.items.push(Item::Gap(membership.stopped_at, after));
        }
        self.wake_reader();
        membership.mode()
    }

    /// Forgets a consumer that has ended, in a round that holds all shards, and returns their new mode.
    pub fn leave(&self, last: Sequence, held_replies: bool) -> LogMode {
        let mut membership = self.membership();
        membership.consumers -= 1;
        membership.sync_consumers -= usize::from(held_replies);
        self.publish(&membership);
        if membership.consumers == 0 {
            membership.stopped_at = last;
        }
        membership.mode()
    }

    /// For the background thread. It blocks until there is something to hand on, or with any
    /// consumer for `timeout` at most.
    pub fn wait(&self, timeout: Duration) {
        self.reader.get_or_init(thread::current);
        match self.mode() {
            _ if self.has_items() => {}
            LogMode::Off => thread::park(),
            _ => thread::park_timeout(timeout),
        }
    }

    /// Whether replies wait for the background thread, so that it should not let records gather.
    pub fn awaits_reader(&self, settings: &Settings) -> bool {
        self.backlog() > MAX_BACKLOG
            || (self.is_sync.load(Relaxed) && !self.is_written_by_cores(settings))
    }

    /// Has `core` told of the next flush.
    pub fn notify_of_flush(&self, core: ShardId) {
        self.waiting.fetch_or(1 << core.index(), SeqCst);
        fence(SeqCst);
    }

    /// Whether any core wants to be told of the next flush. One that asks later sees the records that
    /// were submitted before this.
    pub fn is_awaited(&self) -> bool {
        fence(SeqCst);
        self.waiting.load(SeqCst) != 0
    }

    /// Hands on what has come in, and has every consumer flush. A core does not wait for its turn, and
    /// gets `None` if another thread is at it.
    pub fn flush(&self, runner: Runner) -> Option<Flushed> {
        let mut merge = match runner {
            Runner::Core => self.merge.try_lock().ok()?,
            Runner::Background => self.merge.lock().expect("a panic aborts"),
        };
        let burst = merge.flush(&self.items, runner);
        self.backlog.fetch_sub(burst.bytes, Relaxed);
        let mut progress = self.progress();
        progress.through = burst.through;
        progress.ahead.extend(burst.ahead);
        while progress.ahead.first().is_some_and(|round| *round <= burst.through) {
            progress.ahead.pop_first();
        }
        self.flushed.store(burst.through.0, SeqCst);
        drop((progress, merge));

        if burst.needs_background {
            self.wake_reader();
        }
        // A core that found the log taken has set its bit by now, and will try again.
        fence(SeqCst);
        Some(Flushed {
            departures: burst.departures,
            waiting: ShardSet::from_bits(self.waiting.swap(0, SeqCst)),
        })
    }

    fn publish(&self, membership: &Membership) {
        self.is_on.store(membership.consumers > 0, SeqCst);
        self.is_sync.store(membership.sync_consumers > 0, Relaxed);
    }

    fn membership(&self) -> MutexGuard<'_, Membership> {
        self.membership.lock().expect("a panic aborts")
    }
}
