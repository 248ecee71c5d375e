//! A round's record for the write log.

use darter_sequencer::Sequence;
use darter_write_log::{LogMode, Record};

use super::{Answer, Round};
use crate::execution::Core;

impl Round {
    /// Its entries are in the one order.
    pub(super) fn record(&self, core: &Core) -> Record {
        let mut record = Record::new(self.moment.sequence, core.server.renames.clone());
        let log = &core.server.write_log;
        // A round with every shard may be an exact position in the log, so it keeps its place.
        if self.log_mode == LogMode::Sync && self.borrows != core.server.all_shards() {
            let previous = self.asked.iter().map(|shard| self.batch(shard).previous_write);
            let flushed = log.flushed();
            record.depends_on.extend(previous.filter(|round| *round > flushed));
            record.after = Sequence(0);
        }
        let entries = |answer: &Answer| {
            let batch = self.batch(answer.shard);
            batch.journal.entries(batch.outcome(answer.index).1)
        };
        if self.plan.task().is_some() {
            let rest = self.journal.entries(0..self.journal.len());
            record.add_atomically(self.answers.iter().flat_map(entries).chain(rest));
            return record;
        }
        for answers in self.by_step(&self.answers) {
            record.add_atomically(answers.iter().flat_map(entries));
        }
        self.journal_ends.iter().fold(0, |start, end| {
            record.add_atomically(self.journal.entries(start..*end));
            *end
        });
        record
    }
}
