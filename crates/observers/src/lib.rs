//! The clients that are told of what commands do: watchers, blocked clients, subscribers, caches
//! and monitors.
//!
//! Most of them are kept in the shards of their keys, as [`KeyObservers`], and need no lock.
//! Whatever they are sent goes through a [`Pusher`].

#![forbid(unsafe_code)]

mod blocking;
mod conditions;
mod global;
mod monitor;
mod pubsub;
mod push;
mod subscriptions;
mod tracking;
mod watch;

pub use self::blocking::{Alarm, Timeouts, Waiter, Waiters};
pub use self::conditions::{ConditionGuard, Conditions, Policy};
pub use self::global::{GlobalObservers, Registration};
pub use self::monitor::monitor_line;
pub use self::pubsub::{Subscribers, Topic};
pub use self::push::{Outbox, Pusher, Pushes, Shape};
pub use self::subscriptions::Subscriptions;
pub use self::tracking::{Invalidations, Readers, TrackedKeys};
pub use self::watch::{Watch, Watchers};

/// The observers of one shard's keys and channels.
#[derive(Default)]
pub struct KeyObservers {
    pub watchers: Watchers,
    pub waiters: Waiters,
    pub readers: Readers,
    pub subscribers: Subscribers,
}

impl KeyObservers {
    /// Whether any observer needs to know which keys change.
    #[inline]
    pub fn wants_changes(&self) -> bool {
        !self.watchers.is_empty() || !self.waiters.is_empty() || !self.readers.is_empty()
    }
}
