//! Puts the cores' records in order and hands them to the consumers.
//!
//! Records keep the order of their rounds, with one exception. While replies wait for the log, a
//! record may overtake a missing one that it does not depend on. No client has seen the missing
//! round yet, so the result is an equally valid order, and a slow script holds up only the rounds
//! that need its shard.

use std::collections::{BTreeMap, BTreeSet};

use crossbeam_queue::SegQueue;
use darter_sequencer::Sequence;

use crate::record::Record;

/// The most records between two flushes, so that a steady flow cannot delay a flush forever.
const MAX_BURST: usize = 4096;

/// Follows the write log. One method runs at a time, and holds up the other consumers.
pub trait Consumer: Send {
    /// Whether no reply may leave before its round is flushed here.
    fn holds_replies(&self) -> bool {
        false
    }

    /// The consumer's first record is the one after round `after`, and the other consumers have had
    /// every record up to there. This never runs on a core, so it may wait for the disk.
    fn begin(&mut self, after: Sequence);

    /// Takes the next record. Records without commands are skipped.
    fn accept(&mut self, record: &Record);

    /// Ends a burst, which may have been empty. The consumer has had every round up to `through`,
    /// and perhaps some later ones. Replies that wait for the log leave afterwards.
    fn flush(&mut self, through: Sequence) -> Interest;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interest {
    Continues,
    Ended,
}

pub(crate) enum Item {
    Record(Record),
    /// A consumer wants the records after this one.
    Join(Sequence, Box<dyn Consumer>),
    /// Logging was off for the rounds between these two.
    Gap(Sequence, Sequence),
}

/// The kind of thread that is flushing the log.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Runner {
    Core,
    Background,
}

/// The outcome of one burst.
#[derive(Default)]
pub(crate) struct Burst {
    pub through: Sequence,
    /// The rounds that went ahead of a missing one.
    pub ahead: Vec<Sequence>,
    pub bytes: usize,
    /// For each consumer that has ended, whether it held replies.
    pub departures: Vec<bool>,
    /// Whether there is work left that the background thread has to be woken for.
    pub needs_background: bool,
}

#[derive(Default)]
pub(crate) struct Merge {
    /// The round up to which the consumers have had every record.
    position: Sequence,
    /// The later rounds that the consumers have had out of sequence.
    ahead: BTreeSet<Sequence>,
    /// Records that are waiting for an earlier one.
    early: BTreeMap<Sequence, Record>,
    /// Maps the last round before logging stopped to the round in which it started again.
    gaps: BTreeMap<Sequence, Sequence>,
    joining: Vec<(Sequence, Box<dyn Consumer>)>,
    consumers: Vec<Box<dyn Consumer>>,
}

impl Merge {
    pub fn flush(&mut self, items: &SegQueue<Item>, runner: Runner) -> Burst {
        for item in std::iter::from_fn(|| items.pop()).take(MAX_BURST) {
            match item {
                Item::Record(record) => drop(self.early.insert(record.sequence, record)),
                Item::Join(after, consumer) => self.joining.push((after, consumer)),
                Item::Gap(stop, start) => drop(self.gaps.insert(stop, start)),
            }
        }
        let mut burst = Burst::default();
        let is_stopped = !self.deliver_in_sequence(runner, &mut burst);
        if !is_stopped && !self.early.is_empty() {
            self.deliver_independent(&mut burst);
        }
        let ended = self.consumers.extract_if(.., |it| it.flush(self.position) == Interest::Ended);
        burst.departures = ended.map(|consumer| consumer.holds_replies()).collect();
        burst.through = self.position;
        burst.needs_background = is_stopped || items.len() >= MAX_BURST;
        burst
    }

    /// Returns false if it stopped at a consumer that has to begin in the background.
    fn deliver_in_sequence(&mut self, runner: Runner, burst: &mut Burst) -> bool {
        loop {
            while let Some(index) = self.joining.iter().position(|it| it.0 == self.position) {
                if runner == Runner::Core {
                    return false;
                }
                let (after, mut consumer) = self.joining.remove(index);
                consumer.begin(after);
                self.consumers.push(consumer);
            }
            if let Some(start) = self.gaps.remove(&self.position) {
                self.position = Sequence(start.0 - 1);
            }
            let next = Sequence(self.position.0 + 1);
            match self.early.remove(&next) {
                Some(record) => burst.bytes += deliver(&record, &mut self.consumers),
                None if self.ahead.remove(&next) => {}
                None => return true,
            }
            self.position = next;
        }
    }

    fn deliver_independent(&mut self, burst: &mut Burst) {
        let Merge { position, ahead, early, consumers, .. } = self;
        early.retain(|round, record| {
            let is_done = |other: &Sequence| *other <= *position || ahead.contains(other);
            let is_free = record.after <= *position && record.depends_on.iter().all(is_done);
            if is_free {
                burst.bytes += deliver(record, consumers);
                burst.ahead.push(*round);
                ahead.insert(*round);
            }
            !is_free
        });
    }
}

/// Returns the size of the record.
fn deliver(record: &Record, consumers: &mut [Box<dyn Consumer>]) -> usize {
    if record.size() > 0 {
        consumers.iter_mut().for_each(|consumer| consumer.accept(record));
    }
    record.size()
}
