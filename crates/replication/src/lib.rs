//! Redis's replication, from both ends, without its sockets and threads.
//!
//! A server has one *stream*: its write log while it is a primary, and its primary's exact bytes
//! while it is a replica. An id and an offset in that stream name one state of the data. See
//! docs/high-availability.md.
//!
//! Nothing here acts on the rest of the server. It leaves [`Event`]s for its caller to carry out.

#![forbid(unsafe_code)]

mod backlog;
mod drain;
mod error;
mod events;
mod failover;
mod failover_request;
mod feed;
mod link;
mod local_expiry;
mod position;
mod replica;
mod report;
mod role;
mod state;
mod stream;
mod sync;
mod upstream;
mod wait;

use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, MutexGuard};

use darter_base::{Platform, Published};
use darter_config::Settings;

pub use self::error::ReplicationError;
pub use self::events::{Event, Events, Work};
pub use self::failover_request::Failover;
pub use self::local_expiry::LocalDeadlines;
pub use self::position::ReplicationPosition;
pub use self::replica::{Replica, ReplicaOptions, ReplicaPhase, SyncKind};
pub use self::report::Health;
pub use self::role::RoleState;
pub use self::state::ReplicationState;
pub use self::sync::SyncOutcome;
pub use self::upstream::{LinkState, Term};
pub use self::wait::{Wait, WaitKind, WaitOutcome, Waits};

pub struct Replication {
    /// Locked once for a round's record or a chunk of the stream, and never for a data command.
    state: Mutex<ReplicationState>,
    pub role: Published<RoleState>,
    /// `None` once [`Replication::take_work`] has been called.
    work: Mutex<Option<Receiver<Work>>>,
}

impl Replication {
    pub fn new(settings: &Settings, platform: Arc<dyn Platform>) -> Self {
        let (sender, work) = mpsc::channel();
        let state = ReplicationState::new(settings, platform, sender);
        let role = Published::new(state.role(settings, 0));
        Replication { state: Mutex::new(state), role, work: Mutex::new(Some(work)) }
    }

    /// For callers that neither change the [`RoleState`] nor leave an [`Event`].
    pub fn state(&self) -> MutexGuard<'_, ReplicationState> {
        self.state.lock().expect("a panic aborts")
    }

    /// Drops closed connections from the state, and then lets `update` read or change it. `act`
    /// gets the events under the lock, so that the bytes for a replica keep their order.
    pub fn update<R>(
        &self,
        settings: &Settings,
        update: impl FnOnce(&mut ReplicationState) -> R,
        act: impl FnMut(Event),
    ) -> R {
        let mut state = self.state();
        let now = state.platform.now_ms();
        state.forget_lost_replicas();
        state.upstream.iter_mut().for_each(|upstream| upstream.notice_loss(now));
        let result = update(&mut state);
        // Publish the role first: a request that an event unblocks has to see the new one.
        let role = state.role(settings, now);
        if role != *self.role.load() {
            self.role.update(|old| *old = role);
        }
        state.events.drain().for_each(act);
        result
    }

    /// # Panics
    /// If it is called twice.
    pub fn take_work(&self) -> Receiver<Work> {
        self.work.lock().expect("a panic aborts").take().expect("it has one taker")
    }
}
