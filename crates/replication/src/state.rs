//! All that a server knows of its replicas and its primary.

use std::mem;
use std::sync::Arc;
use std::sync::mpsc::Sender;

use darter_base::Platform;
use darter_config::Settings;
use darter_sequencer::ShardSet;

use crate::drain::Drain;
use crate::events::{Event, Events, Work};
use crate::failover::Failover;
use crate::link::{Term, Upstream};
use crate::replica::Replica;
use crate::stream::Stream;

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
}
