//! One simulated client's socket.

use std::collections::VecDeque;

use darter_base::ConnectionId;
use darter_engine::Connections;
use darter_resp::Reply;

pub struct Link {
    pub core: usize,
    pub connection: ConnectionId,
    pub unsent: VecDeque<u8>,
    pub received: Vec<u8>,
    /// Whether the server has closed it.
    pub is_closed: bool,
    /// Whether the server has stopped reading it.
    pub is_paused: bool,
    pub departure: Departure,
    /// While the client is not reading, the send that is stuck, once there is one.
    pub stuck: Option<Option<Reply>>,
}

/// How far the client's closing of its end has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Departure {
    None,
    /// The server sees the end once it has read all that was sent.
    Unnoticed,
    Noticed,
}

impl Link {
    pub fn has_news(&self) -> bool {
        let has_input = !self.unsent.is_empty() || self.departure == Departure::Unnoticed;
        has_input && !self.is_paused && !self.is_closed
    }

    pub fn receive(&mut self, reply: Reply, connections: &mut Connections) {
        if self.departure != Departure::None {
            return connections.send_failed(self.connection, reply);
        }
        if let Some(stuck) = &mut self.stuck {
            *stuck = Some(reply);
            return;
        }
        self.received.extend_from_slice(&reply.contiguous());
        connections.sent(self.connection, reply);
    }
}
