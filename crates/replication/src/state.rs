//! All that a server knows of its replicas and its primary.

use std::mem;
use std::sync::Arc;
use std::sync::mpsc::Sender;

use darter_base::Platform;
use darter_config::Settings;
use darter_sequencer::{Sequence, ShardSet};

use crate::events::{Event, Events, Work};
use crate::failover_request::Failover;
use crate::replica::Replica;
use crate::stream::Stream;
use crate::upstream::{Term, Upstream};

pub struct ReplicationState {
    pub(crate) platform: Arc<dyn Platform>,
    pub(crate) stream: Stream,
    pub(crate) replicas: Vec<Replica>,
    /// Only a replica has one.
    pub(crate) upstream: Option<Upstream>,
    pub(crate) term: Term,
    pub(crate) failover: Option<Failover>,
    pub(crate) drain: Option<Drain>,
    /// The cores to tell when a WAIT may have ended.
    pub(crate) waiting: ShardSet,
    pub(crate) events: Events,
    pub(crate) work: Sender<Work>,
}

/// A wait for every replica to acknowledge the stream up to a round.
pub struct Drain {
    pub(crate) round: Sequence,
    /// An offset at or beyond the end of that round, once the write log has been read that far.
    pub(crate) offset: Option<u64>,
    /// In milliseconds since the Unix epoch.
    pub(crate) deadline: i64,
    pub(crate) then: Box<dyn FnOnce() + Send>,
}

impl ReplicationState {
    pub(crate) fn new(
        settings: &Settings,
        platform: Arc<dyn Platform>,
        work: Sender<Work>,
    ) -> Self {
        let mut state = ReplicationState {
            stream: Stream::new(&*platform),
            platform,
            replicas: Vec::new(),
            upstream: settings.replicaof.clone().map(Upstream::new),
            term: Term::default(),
            failover: None,
            drain: None,
            waiting: ShardSet::NONE,
            events: Events::default(),
            work,
        };
        state.open_link();
        state
    }

    pub fn is_replica(&self) -> bool {
        self.upstream.is_some()
    }

    pub fn term(&self) -> Term {
        self.term
    }

    pub(crate) fn review_waits(&mut self) {
        if !self.waiting.is_empty() {
            self.events.push(Event::ReviewWaits(mem::take(&mut self.waiting)));
        }
    }

    pub(crate) fn forget_lost_replicas(&mut self) {
        for replica in self.replicas.extract_if(.., |replica| replica.client.is_gone()) {
            log::info!("Connection with replica {replica} lost");
        }
    }

    /// The replicas reconnect, and so learn the stream's new id.
    pub(crate) fn disconnect_replicas(&mut self) {
        self.replicas.drain(..).for_each(|replica| self.events.kill(&replica.client));
    }
}
