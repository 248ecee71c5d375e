//! What a replica knows of its primary.

use std::sync::Arc;

use darter_base::Client;
use darter_config::Primary;
use darter_sequencer::Sequence;

/// Counts the changes of role. Work that was begun in an earlier term has no effect.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Term(u64);

impl Term {
    pub(crate) fn next(self) -> Term {
        Term(self.0 + 1)
    }
}

/// A replica's primary, and the state of the link to it. Times are in milliseconds since the epoch.
pub struct Upstream {
    pub primary: Primary,
    pub state: LinkState,
    /// The link, while it is up.
    pub client: Option<Arc<Client>>,
    /// The link is not opened until the stream includes this round, the last with a client's write.
    pub opens_after: Option<Sequence>,
    pub lost_at: Option<i64>,
    /// The total time that the link was down before it last came up.
    pub downtime: i64,
    /// Attempts to connect since the link was last up.
    pub recent_attempts: u64,
    pub total_attempts: u64,
}

impl Upstream {
    pub fn new(primary: Primary) -> Self {
        Upstream {
            primary,
            state: LinkState::Connect,
            client: None,
            opens_after: Some(Sequence::default()),
            lost_at: None,
            downtime: 0,
            recent_attempts: 0,
            total_attempts: 0,
        }
    }

    pub fn is_up(&self) -> bool {
        self.client.is_some()
    }

    pub fn notice_loss(&mut self, now: i64) {
        if self.client.take_if(|client| client.is_gone()).is_some() {
            self.state = LinkState::Connect;
            self.lost_at = Some(now);
            self.recent_attempts = 0;
        }
    }
}

/// How far a link that is not up has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkState {
    Connect,
    Connecting,
    Handshake,
    /// With the bytes of the snapshot read, their total if it is known, and when the last came.
    Sync {
        read: u64,
        total: Option<u64>,
        read_at: i64,
    },
}
