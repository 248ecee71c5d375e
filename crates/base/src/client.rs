//! The part of a connection that any core may see.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use arc_swap::ArcSwapOption;
use darter_sequencer::ShardId;

use crate::login::Login;
use crate::peer::{Endpoint, Peer};
use crate::profile::{Activity, Profile};
use crate::tracking::Tracking;

/// Names a connection on its core, and never a later one in the same slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId {
    pub slot: u32,
    pub generation: u32,
}

impl ConnectionId {
    /// That of a client without a socket on any core.
    pub const NONE: ConnectionId = ConnectionId { slot: u32::MAX, generation: 0 };
}

#[derive(Debug)]
pub struct Client {
    pub id: u64,
    pub core: ShardId,
    pub connection: ConnectionId,
    pub peer: Peer,
    /// In milliseconds since the Unix epoch.
    pub connected_at: i64,
    pub activity: Activity,
    profile: Mutex<Profile>,
    tracking: ArcSwapOption<Tracking>,
    gone: AtomicBool,
}

impl Client {
    pub fn new(id: u64, core: ShardId, connection: ConnectionId, peer: Peer, now: i64) -> Self {
        let activity = Activity::default();
        activity.touch(now);
        Client {
            id,
            core,
            connection,
            peer,
            connected_at: now,
            activity,
            profile: Mutex::default(),
            tracking: ArcSwapOption::empty(),
            gone: AtomicBool::new(false),
        }
    }

    /// Who it is before it logs in.
    pub(crate) fn first_login(&self) -> Login {
        if self.peer.remote == Endpoint::Internal { Login::EXEMPT } else { Login::DEFAULT }
    }

    pub fn profile(&self) -> MutexGuard<'_, Profile> {
        self.profile.lock().expect("a panic aborts")
    }

    pub fn tracking(&self) -> Option<Arc<Tracking>> {
        self.tracking.load_full()
    }

    pub fn set_tracking(&self, tracking: Option<Tracking>) {
        self.tracking.store(tracking.map(Arc::new));
    }

    /// Whether it has hung up or been dropped, and so must not be given anything.
    pub fn is_gone(&self) -> bool {
        self.gone.load(Ordering::Acquire)
    }

    pub fn mark_gone(&self) {
        self.gone.store(true, Ordering::Release);
    }
}
