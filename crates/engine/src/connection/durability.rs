//! Holds a connection's replies back until the write log has what they speak of.

use super::{ConnectionId, Connections};
use crate::order::Sequence;

impl Connections {
    /// Notes that a connection's next replies come from a logged round.
    #[inline]
    pub(crate) fn note_logged(&mut self, id: ConnectionId, round: Sequence) {
        let must_wait = self.server.write_log.holds_replies(&self.settings);
        let Some(connection) = self.get_mut(id) else { return };
        connection.last_logged = connection.last_logged.max(round);
        if must_wait && !std::mem::replace(&mut connection.awaits_log, true) {
            self.awaiting_log.push(id);
        }
    }

    /// Lets the connections whose rounds are flushed send their replies and read on.
    #[inline]
    pub(crate) fn release_flushed(&mut self) {
        if self.awaiting_log.is_empty() {
            return;
        }
        let flushed = self.server.write_log.watch(self.core);
        let mut awaiting = std::mem::take(&mut self.awaiting_log);
        awaiting.retain(|&id| {
            let Some(connection) = self.get_mut(id) else { return false };
            connection.awaits_log = connection.last_logged > flushed;
            connection.awaits_log || {
                self.flush(id);
                self.wake(id);
                false
            }
        });
        self.awaiting_log = awaiting;
    }
}
