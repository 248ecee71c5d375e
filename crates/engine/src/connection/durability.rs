//! Holds a connection's replies back until the write log has what they speak of.

use super::{ConnectionId, Connections};
use crate::write_log::Logged;

impl Connections {
    /// Notes that a connection's next replies come from a logged round.
    #[inline]
    pub(crate) fn note_logged(&mut self, id: ConnectionId, logged: Logged) {
        let Some(connection) = self.get_mut(id) else { return };
        connection.last_logged = connection.last_logged.max(logged.round);
        if logged.holds_replies {
            connection.log_holds += 1;
            self.awaiting_log.push((id, logged.round));
        }
    }

    #[inline]
    pub(crate) fn awaits_log(&self) -> bool {
        !self.awaiting_log.is_empty()
    }

    /// Lets the connections whose rounds are flushed send their replies and read on.
    pub(crate) fn release_flushed(&mut self) {
        let mut awaiting = std::mem::take(&mut self.awaiting_log);
        let progress = self.server.write_log.progress();
        let mut held = 0;
        for index in 0..awaiting.len() {
            if !progress.includes(awaiting[index].1) {
                awaiting.swap(held, index);
                held += 1;
            }
        }
        drop(progress);
        for (id, _) in awaiting.drain(held..) {
            let Some(connection) = self.get_mut(id) else { continue };
            connection.log_holds -= 1;
            self.flush(id);
            self.wake(id);
            self.measure(id);
        }
        self.awaiting_log = awaiting;
    }
}
