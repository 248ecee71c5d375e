//! The write log: every round's effects, as commands, for the append-only file and for replicas.
//!
//! Logging is on while there is a [`Consumer`]. One joins or leaves in an errand, which has a round
//! to itself, so a [`Sequence`] is an exact position. While logging is on, each round submits one
//! [`Record`], even an empty one, so that they can be put in sequence without gaps.
//!
//! Whichever thread finds the log free hands on the records of all cores, as one group. That is a
//! core whose replies wait for them, which saves two wake-ups, or else the [`Reader`]'s thread.

mod merge;
mod record;

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, fence};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::thread::{self, Thread};
use std::time::Duration;

use crossbeam_queue::SegQueue;
use crossbeam_utils::CachePadded;
use darter_config::{AppendFsync, Settings};

pub use self::merge::{Consumer, Interest};
use self::merge::{Item, Merge, Runner};
pub use self::record::{Destination, Record, Transcript};
use crate::Server;
use crate::call::Call;
use crate::core::Core;
use crate::mail::Message;
pub use crate::order::Sequence;

/// Replies wait while the consumers are this many bytes behind, so that a slow one cannot fill the
/// memory.
const MAX_BACKLOG: usize = 32 << 20;

/// What the log asks of a round. It travels with each shard, so it changes at one place in the order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum LogMode {
    #[default]
    Off,
    /// The record follows the replies.
    Async,
    /// No reply leaves before the record is flushed.
    Sync,
}

/// What a reply has to do with the log.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Logged {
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
pub(crate) struct Progress {
    through: Sequence,
    /// Later ones that did not have to wait for a slow round.
    ahead: BTreeSet<Sequence>,
}

impl Progress {
    #[inline]
    pub fn includes(&self, round: Sequence) -> bool {
        round <= self.through || self.ahead.contains(&round)
    }
}

#[derive(Default)]
pub(crate) struct WriteLog {
    items: SegQueue<Item>,
    merge: Mutex<Merge>,
    membership: Mutex<Membership>,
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
    /// [`Core::commit_log`] has to follow.
    pub fn submit(&self, record: Record) {
        if record.len() > 0 {
            self.backlog.fetch_add(record.len(), Relaxed);
        }
        self.items.push(Item::Record(record));
    }

    /// The bytes that have yet to be handed on.
    pub fn backlog(&self) -> usize {
        self.backlog.load(Relaxed)
    }

    pub fn mode(&self) -> LogMode {
        self.membership().mode()
    }

    /// Whether any commands are on their way to the consumers.
    pub fn has_unread(&self) -> bool {
        self.backlog() > 0
    }

    /// The round up to which everything is flushed.
    #[inline]
    pub fn flushed(&self) -> Sequence {
        Sequence(self.flushed.load(SeqCst))
    }

    pub fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().expect("a panic aborts")
    }

    /// Judges a reply of `round` that may show the writes up to `last_write`.
    #[inline]
    pub fn judge(&self, round: Sequence, mode: LogMode, last_write: Sequence) -> Logged {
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
    fn is_written_by_cores(&self, settings: &Settings) -> bool {
        self.is_sync.load(Relaxed) && settings.appendfsync != AppendFsync::Always
    }

    pub fn wake_reader(&self) {
        if let Some(reader) = self.reader.get() {
            reader.unpark();
        }
    }

    fn join(&self, after: Sequence, consumer: Box<dyn Consumer>) -> LogMode {
        let mut membership = self.membership();
        let was_off = membership.consumers == 0;
        membership.consumers += 1;
        membership.sync_consumers += usize::from(consumer.holds_replies());
        self.is_sync.store(membership.sync_consumers > 0, Relaxed);
        self.items.push(Item::Join(after, consumer));
        if was_off && membership.stopped_at < after {
            self.items.push(Item::Gap(membership.stopped_at, after));
        }
        self.wake_reader();
        membership.mode()
    }

    fn leave(&self, last: Sequence, held_replies: bool) -> LogMode {
        let mut membership = self.membership();
        membership.consumers -= 1;
        membership.sync_consumers -= usize::from(held_replies);
        self.is_sync.store(membership.sync_consumers > 0, Relaxed);
        if membership.consumers == 0 {
            membership.stopped_at = last;
        }
        membership.mode()
    }

    fn membership(&self) -> MutexGuard<'_, Membership> {
        self.membership.lock().expect("a panic aborts")
    }
}

/// The background thread's hold on the log. It hands on what no core does, and keeps time for the
/// consumers.
pub struct Reader {
    server: Arc<Server>,
}

impl Reader {
    /// Blocks until there is something to read, or with any consumer for `timeout` at most.
    pub fn wait(&mut self, timeout: Duration) {
        let log = &self.server.write_log;
        log.reader.get_or_init(thread::current);
        match log.mode() {
            _ if !log.items.is_empty() => {}
            LogMode::Off => thread::park(),
            _ => thread::park_timeout(timeout),
        }
    }

    /// Hands on what has come in, and has every consumer flush.
    pub fn read(&mut self) {
        let merge = self.server.write_log.merge.lock().expect("a panic aborts");
        self.server.flush_log(merge, Runner::Background);
    }

    /// Whether replies are waiting for the reader, so that it should not let records gather.
    pub fn is_awaited(&self) -> bool {
        let log = &self.server.write_log;
        log.backlog() > MAX_BACKLOG
            || (log.is_sync.load(Relaxed) && !log.is_written_by_cores(&self.server.settings()))
    }
}

impl Server {
    pub fn take_log_reader(self: &Arc<Self>) -> Reader {
        Reader { server: self.clone() }
    }

    /// Gives `consumer` every round from the first. No engine may have been made yet.
    pub fn follow_log_from_start(&self, consumer: Box<dyn Consumer>) {
        self.write_log.join(Sequence::default(), consumer);
    }

    /// Gives `consumer` every round after one that is yet to come.
    pub fn follow_log(&self, consumer: Box<dyn Consumer>) {
        self.errand(|call| call.follow_log(consumer));
    }

    fn flush_log(&self, mut merge: MutexGuard<Merge>, runner: Runner) {
        let log = &self.write_log;
        let flush = merge.flush(&log.items, runner);
        log.backlog.fetch_sub(flush.bytes, Relaxed);
        let mut progress = log.progress();
        progress.through = flush.through;
        progress.ahead.extend(flush.ahead);
        while progress.ahead.first().is_some_and(|round| *round <= flush.through) {
            progress.ahead.pop_first();
        }
        log.flushed.store(flush.through.0, SeqCst);
        drop((progress, merge));

        for held_replies in flush.departures {
            self.errand(move |call| {
                let mode = call.core.server.write_log.leave(call.moment.sequence, held_replies);
                call.set_log_mode(mode);
            });
        }
        if flush.needs_background {
            log.wake_reader();
        }
        // A core that found the log taken has set its bit by now, and will try again.
        fence(SeqCst);
        let waiting = log.waiting.swap(0, SeqCst);
        let cores = self.all_shards().iter().filter(|core| waiting >> core.index() & 1 == 1);
        cores.for_each(|core| self.post(core, Message::LogFlushed));
    }
}

impl Core {
    /// Has the submitted records flushed, and lets go of the replies that waited for that.
    #[inline]
    pub fn commit_log(&mut self) {
        if std::mem::take(&mut self.has_submitted) || self.connections.awaits_log() {
            self.commit_records();
        }
    }

    fn commit_records(&mut self) {
        let log = &self.server.write_log;
        fence(SeqCst);
        let is_awaited = self.connections.awaits_log() || log.waiting.load(SeqCst) != 0;
        let writes = is_awaited && log.is_written_by_cores(&self.settings);
        if !writes && !log.items.is_empty() {
            log.wake_reader();
        }
        self.try_to_flush_log(writes);
        if self.connections.awaits_log() {
            // Whoever has the log now tells this core when it is done. It may just have let go.
            self.server.write_log.waiting.fetch_or(1 << self.id.index(), SeqCst);
            fence(SeqCst);
            self.try_to_flush_log(writes);
        }
    }

    fn try_to_flush_log(&mut self, writes: bool) {
        let log = &self.server.write_log;
        if writes
            && !log.items.is_empty()
            && let Ok(merge) = log.merge.try_lock()
        {
            self.server.flush_log(merge, Runner::Core);
        }
        if self.connections.awaits_log() {
            self.connections.release_flushed();
        }
    }
}

/// These are for errands.
impl Call<'_> {
    /// Gives `consumer` every round after this one.
    pub fn follow_log(&mut self, consumer: Box<dyn Consumer>) {
        let mode = self.core.server.write_log.join(self.moment.sequence, consumer);
        self.set_log_mode(mode);
    }

    fn set_log_mode(&mut self, mode: LogMode) {
        self.held.shards().iter().for_each(|shard| self.held.audience(shard).log_mode = mode);
    }
}
