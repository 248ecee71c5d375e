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
    /// Whether the server has closed the connection.
    pub is_closed: bool,
    /// Whether the server has paused reading from the connection.
    pub is_paused: bool,
    pub hang_up: HangUp,
    /// `Some` while the client is not reading. It holds the send that is stuck, once there is one.
    pub stuck: Option<Option<Reply>>,
}

/// Whether the client has closed its end, and whether the server has noticed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum HangUp {
    None,
    /// The server sees the end once it has read all that was sent.
    Unnoticed,
    Noticed,
}

impl Link {
    pub fn is_readable(&self) -> bool {
        let has_input = !self.unsent.is_empty() || self.hang_up == HangUp::Unnoticed;
        has_input && !self.is_paused && !self.is_closed
    }

    pub fn receive(&mut self, reply: Reply, connections: &mut Connections) {
        if self.hang_up != HangUp::None {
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
