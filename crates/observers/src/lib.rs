//! The clients that are told of what commands do: watchers, blocked clients, subscribers, caches
//! and monitors.
//!
//! Most of them are kept in the shards of their keys, as [`KeyObservers`], and need no lock.
//! Whatever they are sent goes through an [`Outbox`], and then the [`ReorderBuffer`] of their own core.

#![forbid(unsafe_code)]

mod blocking;
mod channels;
mod conditions;
mod delivery;
mod global;
mod monitor;
mod pubsub;
mod push;
mod reorder;
mod spanning;
mod subscriptions;
mod tracking;
mod watch;

pub use self::blocking::{Alarm, Timeouts, Waiter, Waiters};
pub use self::channels::Channels;
pub use self::conditions::{Condition, ConditionGuard};
pub use self::delivery::{Content, Deliveries, Delivery, Outbox, Position};
pub use self::global::{GlobalObservers, Registration};
pub use self::monitor::monitor_line;
pub use self::pubsub::{Subscribers, Topic};
pub use self::push::{Listening, Pusher, Shape};
pub use self::reorder::{Backlog, ReorderBuffer};
pub use self::spanning::{Awaited, Lookups, SpanningWait, SpanningWaits};
pub use self::subscriptions::Subscriptions;
pub use self::tracking::{Invalidations, Readers, TrackedKeys};
pub use self::watch::{Watch, Watchers};

/// The observers of one shard's keys.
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
