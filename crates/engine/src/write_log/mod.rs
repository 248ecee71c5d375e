//! The write log: every round's effects, as commands, for the append-only file and for replicas.
//!
//! Logging is on while there is a [`Consumer`]. One joins or leaves in an errand, which has a round
//! to itself, so a [`Sequence`] is an exact position. While logging is on, each round submits one
//! [`Record`], even an empty one, so that the [`Reader`] can put them in sequence without gaps.

mod reader;
mod record;

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, MutexGuard};

use crossbeam_utils::CachePadded;
use darter_config::{AppendFsync, Settings};

pub use self::reader::{Consumer, Interest, Reader};
pub use self::record::{Destination, Record, Transcript};
use crate::call::Call;
use crate::mail::Message;
pub use crate::order::Sequence;
use crate::{Server, ShardId};

/// Replies wait while the reader is this many bytes behind, which stops a stalled disk from
/// filling the memory.
const LONGEST_BACKLOG: usize = 32 << 20;

/// What the reader is sent.
enum Item {
    Record(Record),
    /// A consumer wants the records after this one.
    Join(Sequence, Box<dyn Consumer>),
    /// Logging was off for the rounds between these two.
    Gap(Sequence, Sequence),
}

#[derive(Default)]
struct Membership {
    consumers: usize,
    /// The last round to be logged before logging stopped.
    stopped_at: Sequence,
}

pub(crate) struct WriteLog {
    items: Sender<Item>,
    /// Until the reader takes it.
    unread: Mutex<Option<Receiver<Item>>>,
    membership: Mutex<Membership>,
    /// In bytes.
    backlog: CachePadded<AtomicUsize>,
    /// The round up to which every consumer has flushed.
    flushed: AtomicU64,
    /// One bit for each core that is to be told when `flushed` advances.
    waiting: AtomicU64,
}

impl Default for WriteLog {
    fn default() -> Self {
        let (items, unread) = mpsc::channel();
        let (membership, backlog, flushed, waiting) = Default::default();
        WriteLog { items, unread: Mutex::new(Some(unread)), membership, backlog, flushed, waiting }
    }
}

impl WriteLog {
    pub fn submit(&self, record: Record) {
        if record.len() > 0 {
            self.backlog.fetch_add(record.len(), Relaxed);
        }
        self.send(Item::Record(record));
    }

    /// The bytes that the reader has yet to hand on.
    pub fn backlog(&self) -> usize {
        self.backlog.load(Relaxed)
    }

    pub fn is_on(&self) -> bool {
        self.membership().consumers > 0
    }

    /// Whether any commands are on their way to the consumers.
    pub fn has_unread(&self) -> bool {
        self.backlog.load(Relaxed) > 0
    }

    /// Whether the replies of a logged round have to wait until it is flushed.
    #[inline]
    pub fn holds_replies(&self, settings: &Settings) -> bool {
        (settings.appendonly && settings.appendfsync == AppendFsync::Always)
            || self.backlog.load(Relaxed) > LONGEST_BACKLOG
    }

    /// The round up to which everything is flushed. `core` gets a message when that next changes.
    pub fn watch(&self, core: ShardId) -> Sequence {
        self.waiting.fetch_or(1 << core.index(), SeqCst);
        Sequence(self.flushed.load(SeqCst))
    }

    fn send(&self, item: Item) {
        self.items.send(item).ok();
    }

    fn membership(&self) -> MutexGuard<'_, Membership> {
        self.membership.lock().expect("a panic aborts")
    }
}

impl Server {
    /// # Panics
    /// If it has been taken already.
    pub fn take_log_reader(self: &Arc<Self>) -> Reader {
        let items = self.write_log.unread.lock().expect("a panic aborts").take();
        Reader::new(self.clone(), items.expect("the log has one reader"))
    }

    /// Gives `consumer` every round from the first. No engine may have been made yet.
    pub fn follow_log_from_start(&self, consumer: Box<dyn Consumer>) {
        self.write_log.membership().consumers += 1;
        self.write_log.send(Item::Join(Sequence::default(), consumer));
    }

    /// Gives `consumer` every round after one that is yet to come.
    pub fn follow_log(&self, consumer: Box<dyn Consumer>) {
        self.errand(|call| call.follow_log(consumer));
    }

    fn announce_flush(&self, through: Sequence) {
        self.write_log.flushed.store(through.0, SeqCst);
        let waiting = self.write_log.waiting.swap(0, SeqCst);
        let cores = self.all_shards().iter().filter(|core| waiting >> core.index() & 1 == 1);
        cores.for_each(|core| self.post(core, Message::LogFlushed));
    }
}

/// These are for errands.
impl Call<'_> {
    /// Gives `consumer` every round after this one.
    pub fn follow_log(&mut self, consumer: Box<dyn Consumer>) {
        let (log, now) = (&self.core.server.write_log, self.moment.sequence);
        let mut membership = log.membership();
        log.send(Item::Join(now, consumer));
        if membership.consumers == 0 {
            log.send(Item::Gap(membership.stopped_at, now));
        }
        membership.consumers += 1;
        self.held.shards().iter().for_each(|shard| self.held.audience(shard).logging = true);
    }

    fn leave_log(&mut self) {
        let mut membership = self.core.server.write_log.membership();
        membership.consumers -= 1;
        if membership.consumers == 0 {
            membership.stopped_at = self.moment.sequence;
            self.held.shards().iter().for_each(|shard| self.held.audience(shard).logging = false);
        }
    }
}
