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
    /// The link waits until the stream has this round, after which no client's write is left.
    pub opens_after: Option<Sequence>,
    pub lost_at: Option<i64>,
    /// How long it was down before it last came up.
    pub downtime: i64,
    /// Since it was last up, and ever.
    pub attempts: (u64, u64),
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
            attempts: (0, 0),
        }
    }

    pub fn is_up(&self) -> bool {
        self.client.is_some()
    }

    pub fn notice_loss(&mut self, now: i64) {
        if self.client.take_if(|client| client.is_gone()).is_some() {
            (self.state, self.lost_at, self.attempts.0) = (LinkState::Connect, Some(now), 0);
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
