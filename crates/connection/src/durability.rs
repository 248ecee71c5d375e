//! Holds a connection's replies back until the write log has what they speak of.

use std::mem;

use darter_base::ConnectionId;
use darter_sequencer::Sequence;

use crate::{Connections, Session};

impl<S: Session> Connections<S> {
    /// Notes that a connection's next replies come from a logged round.
    #[inline]
    pub fn note_logged(&mut self, id: ConnectionId, round: Sequence) {
        if let Some(connection) = self.get_mut(id) {
            connection.last_logged = connection.last_logged.max(round);
        }
    }

    /// Holds back a connection's output and its next request until `round` is flushed.
    pub fn hold_for_log(&mut self, id: ConnectionId, round: Sequence) {
        if let Some(connection) = self.get_mut(id) {
            connection.log_holds += 1;
            self.awaiting_log.push((id, round));
        }
    }

    #[inline]
    pub fn awaits_log(&self) -> bool {
        !self.awaiting_log.is_empty()
    }

    /// Lets the connections whose rounds are flushed send their replies and read on.
    pub fn release_flushed(&mut self, is_flushed: impl Fn(Sequence) -> bool) {
        let mut awaiting = mem::take(&mut self.awaiting_log);
        for (id, _) in awaiting.extract_if(.., |(_, round)| is_flushed(*round)) {
            let Some(connection) = self.get_mut(id) else { continue };
            connection.log_holds -= 1;
            self.flush(id);
            self.wake(id);
            self.measure(id);
        }
        self.awaiting_log = awaiting;
    }
}
