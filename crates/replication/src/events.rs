//! What replication asks of the rest of the server.

use std::sync::Arc;

use bytes::Bytes;
use darter_base::Client;
use darter_config::Primary;
use darter_sequencer::{Sequence, ShardSet};

use crate::replica::{ReplicaOptions, SyncKind};
use crate::upstream::Term;

pub enum Event {
    /// The next bytes of a replica's snapshot or stream.
    Send(Arc<Client>, Bytes),
    Kill(Arc<Client>),
    /// A WAIT on these cores may have ended.
    ReviewWaits(ShardSet),
    /// The `replicaof` setting has to be updated to match.
    PrimaryChanged(Option<Primary>),
    /// Whether a FAILOVER holds back writes.
    FailoverPause(bool),
    /// The FAILOVER that began in this round is ready for the server to follow its replica.
    HandOver(Sequence, Primary),
    /// The part of the stream that only a slow replica keeps alive, in bytes.
    ReplicaBytes(usize),
}

/// Work that blocks, and so needs a thread of its own.
pub enum Work {
    Follow(Term, Primary),
    FullSync(Arc<Client>, ReplicaOptions, SyncKind),
}

#[derive(Default)]
pub struct Events(Vec<Event>);

impl Events {
    pub(crate) fn push(&mut self, event: Event) {
        self.0.push(event);
    }

    pub(crate) fn kill(&mut self, client: &Arc<Client>) {
        client.mark_gone();
        self.push(Event::Kill(client.clone()));
    }

    pub(crate) fn drain(&mut self) -> impl Iterator<Item = Event> {
        self.0.drain(..)
    }
}
