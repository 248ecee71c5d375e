//! The end of a stream: replicas catch up before a shutdown, and the last offset is fixed.

use darter_sequencer::Sequence;

use crate::position::ReplicationPosition;
use crate::state::{Drain, ReplicationState};

impl ReplicationState {
    pub(crate) fn advance_drain(&mut self, now: i64) {
        let Some(drain) = &mut self.drain else { return };
        if drain.offset.is_none() && self.stream.through >= drain.round {
            drain.offset = Some(self.stream.offset());
            // Ask again, since a Redis replica's ACK does not cover the GETACK that it answers.
            self.stream.asked_at = None;
        }
        let offset = drain.offset;
        let lagging =
            self.replicas.iter().filter(|it| !offset.is_some_and(|at| it.has_reached(at)));
        let lagging: Vec<_> = lagging.collect();
        if lagging.is_empty() || now >= drain.deadline || !self.stream.is_on {
            for replica in lagging {
                log::warn!("Lagging replica {replica} may lack the last writes");
            }
            (self.drain.take().expect("it was there").then)();
        } else if offset.is_some() && self.failover.is_none() {
            self.ask_for_acknowledgements();
        }
    }

    /// Calls `then` once every replica has acknowledged `round`, or at `deadline`. It replaces any
    /// earlier drain.
    pub fn begin_drain(&mut self, round: Sequence, deadline: i64, then: Box<dyn FnOnce() + Send>) {
        self.drain = Some(Drain { round, offset: None, deadline, then });
        self.advance_drain(self.platform.now_ms());
    }

    /// Lets the stream go on, whether it was being drained or was closed.
    pub fn cancel_drain(&mut self) {
        self.drain = None;
        self.stream.is_closed = false;
    }

    /// Ends the stream before `round`, so that the files can record their data's offset. Returns
    /// false if the write log has yet to be read that far.
    pub fn try_to_close(&mut self, round: Sequence) -> bool {
        self.stream.is_closed = self.stream.is_on && self.stream.through.0 + 1 >= round.0;
        self.stream.is_closed || !self.stream.is_on
    }

    /// Where the stream was closed, if it was.
    pub fn final_position(&self) -> Option<ReplicationPosition> {
        self.stream.is_closed.then(|| self.stream.position())
    }

    /// Whether all output for the replicas has been written to their sockets.
    pub fn is_sent(&self) -> bool {
        self.replicas.iter().all(|replica| !replica.is_online() || replica.unsent() == 0)
    }
}
