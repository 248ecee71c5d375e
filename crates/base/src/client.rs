//! The part of a connection that any core may see.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use arc_swap::ArcSwapOption;
use darter_sequencer::ShardId;

use crate::login::Login;
use crate::peer::{Endpoint, Peer};
use crate::profile::{Activity, Profile};
use crate::tracking::Tracking;

/// Identifies a connection on its core. The generation tells it from later ones in the same slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId {
    pub slot: u32,
    pub generation: u32,
}

impl ConnectionId {
    /// The id of a client that has no socket on any core.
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
    hears_invalidations: AtomicBool,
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
            hears_invalidations: AtomicBool::new(false),
            gone: AtomicBool::new(false),
        }
    }

    /// The user that the client is until it authenticates.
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
        if let Some(tracking) = &tracking {
            tracking
                .redirect
                .as_deref()
                .unwrap_or(self)
                .hears_invalidations
                .store(true, Ordering::SeqCst);
        }
        self.tracking.store(tracking.map(Arc::new));
    }

    /// Whether invalidations have ever been directed to the client, so that some may be on their way.
    #[inline]
    pub fn hears_invalidations(&self) -> bool {
        self.hears_invalidations.load(Ordering::SeqCst)
    }

    /// Whether the client has hung up or been killed, and so must not be sent anything.
    pub fn is_gone(&self) -> bool {
        self.gone.load(Ordering::Acquire)
    }

    pub fn mark_gone(&self) {
        self.gone.store(true, Ordering::Release);
    }
}
