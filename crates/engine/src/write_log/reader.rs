//! Puts the cores' records in sequence and hands them to the consumers.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use super::{Item, Record, Sequence};
use crate::Server;

/// The most records between two flushes, so that a steady flow cannot put one off.
const LONGEST_BURST: usize = 4096;

/// Follows the write log. Its methods run on the reader's thread, and hold up other consumers.
pub trait Consumer: Send {
    /// It has joined after this round, and every record up to there has gone to the others.
    fn begin(&mut self, after: Sequence);

    /// The next record that has any commands.
    fn accept(&mut self, record: &Record);

    /// Ends a burst, which may have been empty. Replies that wait for the log leave afterwards.
    fn flush(&mut self, through: Sequence) -> Interest;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interest {
    Continues,
    Ended,
}

pub struct Reader {
    server: Arc<Server>,
    items: Receiver<Item>,
    /// The round up to which records have been handed on.
    position: Sequence,
    /// Records that have come ahead of their turn.
    early: BTreeMap<Sequence, Record>,
    /// From the last round before logging stopped, to the one in which it started again.
    gaps: BTreeMap<Sequence, Sequence>,
    joining: Vec<(Sequence, Box<dyn Consumer>)>,
    consumers: Vec<Box<dyn Consumer>>,
}

impl Reader {
    pub(super) fn new(server: Arc<Server>, items: Receiver<Item>) -> Self {
        let (position, early, gaps, joining, consumers) = Default::default();
        Reader { server, items, position, early, gaps, joining, consumers }
    }

    /// Blocks until there is something to read, or with any consumer for `patience` at most.
    pub fn wait(&mut self, patience: Duration) {
        let patience = if self.consumers.is_empty() { Duration::MAX } else { patience };
        if let Ok(item) = self.items.recv_timeout(patience) {
            self.take(item);
        }
    }

    /// Hands on what has come in, and has every consumer flush.
    pub fn read(&mut self) {
        for _ in 0..LONGEST_BURST {
            let Ok(item) = self.items.try_recv() else { break };
            self.take(item);
        }
        let Reader { server, position, consumers, .. } = self;
        for _ in consumers.extract_if(.., |it| it.flush(*position) == Interest::Ended) {
            server.errand(|call| call.leave_log());
        }
        server.announce_flush(*position);
    }

    /// Whether replies are waiting for the reader, so that it should not let records gather.
    pub fn is_awaited(&self) -> bool {
        self.server.write_log.holds_replies(&self.server.settings())
    }

    fn take(&mut self, item: Item) {
        match item {
            Item::Record(record) => drop(self.early.insert(record.sequence, record)),
            Item::Join(after, consumer) => self.joining.push((after, consumer)),
            Item::Gap(stop, start) => drop(self.gaps.insert(stop, start)),
        }
        loop {
            for (after, mut consumer) in self.joining.extract_if(.., |it| it.0 == self.position) {
                consumer.begin(after);
                self.consumers.push(consumer);
            }
            if let Some(start) = self.gaps.remove(&self.position) {
                self.position = Sequence(start.0 - 1);
            }
            let Some(record) = self.early.remove(&Sequence(self.position.0 + 1)) else { break };
            self.position = record.sequence;
            if record.len() > 0 {
                self.consumers.iter_mut().for_each(|consumer| consumer.accept(&record));
                self.server.write_log.backlog.fetch_sub(record.len(), Relaxed);
            }
        }
    }
}
