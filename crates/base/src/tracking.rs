//! A connection's options for client-side caching.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::client::Client;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TrackingMode {
    /// Every key that the client reads.
    Reads,
    /// The keys that the client reads right after CLIENT CACHING YES.
    OptIn,
    /// Every key that the client reads, except right after CLIENT CACHING NO.
    OptOut,
    /// Every key with one of these prefixes, read or not.
    Broadcast(BTreeSet<Box<[u8]>>),
}

/// One connection's options.
#[derive(Debug)]
pub struct Tracking {
    pub mode: TrackingMode,
    pub redirect: Option<Arc<Client>>,
    /// NOLOOP: the client gets no invalidations for its own writes.
    pub no_loop: bool,
    redirect_broken: AtomicBool,
}

impl Tracking {
    pub fn new(mode: TrackingMode, redirect: Option<Arc<Client>>, no_loop: bool) -> Self {
        Tracking { mode, redirect, no_loop, redirect_broken: AtomicBool::new(false) }
    }

    pub fn break_redirect(&self) {
        self.redirect_broken.store(true, Ordering::Relaxed);
    }

    pub fn redirect_id(&self) -> i64 {
        self.redirect.as_ref().map_or(0, |client| client.id as i64)
    }

    pub fn is_redirect_broken(&self) -> bool {
        self.redirect_broken.load(Ordering::Relaxed)
    }

    pub fn prefixes(&self) -> impl Iterator<Item = &[u8]> {
        let prefixes =
            if let TrackingMode::Broadcast(prefixes) = &self.mode { Some(prefixes) } else { None };
        prefixes.into_iter().flatten().map(|prefix| &**prefix)
    }

    pub fn is_broadcast(&self) -> bool {
        matches!(self.mode, TrackingMode::Broadcast(_))
    }

    /// Whether reads are tracked when no CLIENT CACHING says otherwise.
    pub fn tracks_by_default(&self) -> bool {
        matches!(self.mode, TrackingMode::Reads | TrackingMode::OptOut)
    }
}
