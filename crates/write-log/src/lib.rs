//! The write log: every round's effects, as commands, for the append-only file and for replicas.
//!
//! Logging is on while there is a [`Consumer`]. A consumer joins or leaves in a barrier task, so a
//! [`Sequence`] is an exact position. While logging is on, each round submits one [`Record`], even
//! an empty one, so that the records can be put in sequence without gaps.
//!
//! Whichever thread finds the log unlocked passes the records of all cores to the consumers, as one
//! group commit. That thread is a core whose replies wait for the log, which saves two wake-ups, or
//! else the background *reader*.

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

/// What the log asks of a round. Each shard carries a copy, so the mode changes at one point in the
/// order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum LogMode {
    #[default]
    Off,
    /// Replies may leave before the record is flushed.
    Async,
    /// No reply leaves before the record is flushed.
    Sync,
}

/// The round that a reply belongs to, and whether the reply must wait for that round's flush.
#[derive(Clone, Copy, Debug)]
pub struct Logged {
    pub round: Sequence,
    pub holds_replies: bool,
}

#[derive(Default)]
struct Membership {
    consumers: usize,
    /// The consumers that replies wait for.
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
    /// Later rounds, which were flushed ahead of a slow one.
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
    /// The cores that asked to be told of this flush.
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

    /// The size of the records that the consumers have yet to get, in bytes.
    backlog: CachePadded<AtomicUsize>,
    /// One bit for each core that is to be told of the next flush.
    waiting: AtomicU64,
    reader: OnceLock<Thread>,
}

impl WriteLog {
    /// Queues a round's record. The caller must see to it that a flush follows.
    pub fn submit(&self, record: Record) {
        if record.size() > 0 {
            self.backlog.fetch_add(record.size(), Relaxed);
        }
        self.items.push(Item::Record(record));
    }

    /// The bytes that the consumers have yet to get.
    #[inline]
    pub fn backlog(&self) -> usize {
        self.backlog.load(Relaxed)
    }

    pub fn mode(&self) -> LogMode {
        self.membership().mode()
    }

    /// Whether anything is queued for the consumers.
    #[inline]
    pub fn has_items(&self) -> bool {
        !self.items.is_empty()
    }

    /// The round up to which everything is flushed.
    #[inline]
    pub fn flushed(&self) -> Sequence {
        Sequence(self.flushed.load(SeqCst))
    }

    /// A test of whether a round is flushed, or will never be because the log is off. It takes a
    /// lock only for a round beyond [`WriteLog::flushed`].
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

    /// Whether the cores flush the log themselves. They leave it to the reader if a flush waits for
    /// fsync.
    pub fn is_written_by_cores(&self, settings: &Settings) -> bool {
        self.is_sync.load(Relaxed) && settings.appendfsync != AppendFsync::Always
    }

    pub fn wake_reader(&self) {
        if let Some(reader) = self.reader.get() {
            reader.unpark();
        }
    }

    /// Gives `consumer` every round after `after`, which holds all shards. Returns the shards' new
    /// mode.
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

    /// Forgets a consumer that has ended, in a round that holds all shards, and returns the shards'
    /// new mode.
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

    /// Blocks the reader until something is queued. While there is a consumer, it waits for
    /// `timeout` at most.
    pub fn wait(&self, timeout: Duration) {
        self.reader.get_or_init(thread::current);
        match self.mode() {
            _ if self.has_items() => {}
            LogMode::Off => thread::park(),
            _ => thread::park_timeout(timeout),
        }
    }

    /// Whether replies wait for the reader, which should then not pause to let records accumulate.
    pub fn awaits_reader(&self, settings: &Settings) -> bool {
        self.backlog() > MAX_BACKLOG
            || (self.is_sync.load(Relaxed) && !self.is_written_by_cores(settings))
    }

    /// Asks that `core` be told of the next flush.
    pub fn notify_of_flush(&self, core: ShardId) {
        self.waiting.fetch_or(1 << core.index(), SeqCst);
        fence(SeqCst);
    }

    /// Whether any core wants to be told of the next flush. A core that asks later sees the records
    /// that were submitted before this.
    pub fn is_awaited(&self) -> bool {
        fence(SeqCst);
        self.waiting.load(SeqCst) != 0
    }

    /// Passes the queued records to the consumers, and has each flush. A core does not wait for the
    /// lock, and gets `None` if another thread is flushing.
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
        // A core that found the log locked has set its bit by now, and will try again.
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
