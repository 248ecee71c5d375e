//! The end of a stream: replicas catch up before a shutdown, and the last offset is fixed.

use std::time::Duration;

use super::{Bookmark, State};
use crate::Server;
use crate::errand::Errand;
use crate::order::Sequence;

/// Closing waits this long, so many times at most, for the reader of the write log.
const CLOSING_WAIT: (Duration, usize) = (Duration::from_millis(1), 2000);

/// A wait for every replica to acknowledge the stream up to a round.
pub struct Drain {
    round: Sequence,
    /// An offset that has that round before it, once the write log has been read so far.
    offset: Option<u64>,
    /// In milliseconds since the Unix epoch.
    deadline: i64,
    then: Errand,
}

impl State {
    pub fn advance_drain(&mut self, server: &Server, now: i64) {
        let Some(drain) = &mut self.drain else { return };
        if drain.offset.is_none() && self.stream.through >= drain.round {
            drain.offset = Some(self.stream.offset());
            // Redis's answer to an earlier request does not cover that request itself.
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
            server.errand(self.drain.take().expect("it was there").then);
        } else if offset.is_some() && self.failover.is_none() {
            self.ask_for_acknowledgements(server);
        }
    }
}

/// Whether there is a stream to drain and to close.
pub fn has_stream(server: &Server) -> bool {
    server.replication.state().stream.is_on
}

/// Has `then` run once every replica has acknowledged `round`, or at `deadline`. It takes the place
/// of any earlier drain.
pub fn begin(server: &Server, round: Sequence, deadline: i64, then: Errand) {
    server.update_replication(|state| {
        state.drain = Some(Drain { round, offset: None, deadline, then });
        state.advance_drain(server, server.now_ms());
    });
}

/// Lets the stream go on, whether it was being drained or was closed.
pub fn cancel(server: &Server) {
    let mut state = server.replication.state();
    (state.drain, state.stream.is_closed) = (None, false);
}

/// Ends the stream at the errand of `round`, so that files can say where in it their data is. If
/// the write log cannot be read so far in time, it stays open and they do not.
pub fn close(server: &Server, round: Sequence) {
    let (pause, times) = CLOSING_WAIT;
    for _ in 0..times {
        let mut state = server.replication.state();
        state.stream.is_closed = state.stream.is_on && state.stream.through.0 + 1 >= round.0;
        if state.stream.is_closed || !state.stream.is_on {
            return;
        }
        drop(state);
        server.write_log.wake_reader();
        server.platform.sleep(pause);
    }
}

/// Where the stream was closed, if it was.
pub fn final_bookmark(server: &Server) -> Option<Bookmark> {
    let stream = &server.replication.state().stream;
    stream.is_closed.then(|| stream.bookmark())
}

/// Whether the sockets have taken all that there is for the replicas.
pub fn is_sent(server: &Server) -> bool {
    server.update_replication(|state| {
        state.replicas.iter().all(|replica| !replica.is_online() || replica.unsent() == 0)
    })
}
