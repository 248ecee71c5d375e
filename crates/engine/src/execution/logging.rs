//! The cores' part in the write log: flushing it, and holding replies for it.

use darter_base::ConnectionId;
use darter_sequencer::Sequence;
use darter_write_log::{Consumer, Flushed, Logged, Runner};

use super::call::Call;
use super::core::Core;
use super::mail::Message;
use super::server::Server;

impl Server {
    /// Gives `consumer` every round from the first. No engine may have been made yet.
    pub fn follow_log_from_start(&self, consumer: Box<dyn Consumer>) {
        self.write_log.join(Sequence::default(), consumer);
    }

    /// Gives `consumer` every round after one that is yet to come.
    pub fn follow_log(&self, consumer: Box<dyn Consumer>) {
        self.barrier(|call| call.follow_log(consumer));
    }

    /// Hands the submitted records to the consumers, and tells the cores that wait for that.
    pub fn flush_log(&self, runner: Runner) {
        let Some(Flushed { departures, waiting }) = self.write_log.flush(runner) else { return };
        for held_replies in departures {
            self.barrier(move |call| {
                let mode = call.core.server.write_log.leave(call.moment.sequence, held_replies);
                call.held.for_each_state(|state| state.log_mode = mode);
            });
        }
        waiting.iter().for_each(|core| self.post(core, Message::LogFlushed));
    }
}

impl Core {
    #[inline]
    pub fn note_logged(&mut self, id: ConnectionId, logged: Logged) {
        self.connections.note_logged(id, logged.round);
        if logged.holds_replies {
            self.connections.hold_for_log(id, logged.round);
        }
    }

    /// Has the submitted records flushed, and lets go of the replies that waited for that.
    #[inline]
    pub fn commit_log(&mut self) {
        if std::mem::take(&mut self.has_submitted) || self.connections.awaits_log() {
            self.commit_records();
        }
    }

    fn commit_records(&mut self) {
        let log = &self.server.write_log;
        let is_awaited = self.connections.awaits_log() || log.is_awaited();
        let flushes = is_awaited && log.is_written_by_cores(&self.settings);
        if !flushes && log.has_items() {
            log.wake_reader();
        }
        self.release_replies(flushes);
        if self.connections.awaits_log() {
            // Whoever has the log now tells this core when it is done. It may just have let go.
            self.server.write_log.notify_of_flush(self.id);
            self.release_replies(flushes);
        }
    }

    fn release_replies(&mut self, flushes: bool) {
        let log = &self.server.write_log;
        if flushes && log.has_items() {
            self.server.flush_log(Runner::Core);
        }
        if self.connections.awaits_log() {
            self.connections.release_flushed(log.flushed_rounds());
        }
    }
}

impl Call<'_> {
    /// Gives `consumer` every round after this one, which must be a barrier task's.
    pub fn follow_log(&mut self, consumer: Box<dyn Consumer>) {
        let mode = self.core.server.write_log.join(self.moment.sequence, consumer);
        self.held.for_each_state(|state| state.log_mode = mode);
    }
}
