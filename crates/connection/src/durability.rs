//! Holds a connection's replies back until the write log has what they speak of.

use std::mem;

use darter_base::ConnectionId;
use darter_sequencer::Sequence;

use crate::{Connections, Session};

/// The longest wait of a request that only wants fresh figures, in milliseconds. A stuck script or
/// disk can keep the log from moving.
const BRIEF_HOLD_MS: i64 = 50;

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

    /// Like [`Connections::hold_for_log`], for a short time at most.
    pub fn hold_briefly_for_log(&mut self, id: ConnectionId, round: Sequence, now: i64) {
        self.hold_for_log(id, round);
        self.brief_holds.push_back((now + BRIEF_HOLD_MS, (id, round)));
    }

    /// When [`Connections::end_brief_holds`] is due.
    #[inline]
    pub fn next_hold_end(&self) -> Option<i64> {
        self.brief_holds.front().map(|(end, _)| *end)
    }

    pub fn end_brief_holds(&mut self, now: i64) {
        while let Some((_, hold)) = self.brief_holds.pop_front_if(|(end, _)| *end <= now) {
            if let Some(index) = self.awaiting_log.iter().position(|it| *it == hold) {
                self.awaiting_log.swap_remove(index);
                self.end_hold(hold.0);
            }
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
            self.end_hold(id);
        }
        self.awaiting_log = awaiting;
    }

    #[inline]
    fn end_hold(&mut self, id: ConnectionId) {
        let Some(connection) = self.get_mut(id) else { return };
        connection.log_holds -= 1;
        self.flush(id);
        self.wake(id);
        self.measure(id);
    }
}
