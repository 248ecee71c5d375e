//! Counts the observers that make routing stricter.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use darter_config::EventClasses;

/// Counts of the observers that can see the order of commands across shards, so that batches are
/// not enough for them.
#[derive(Default)]
pub struct Conditions {
    monitors: Arc<AtomicUsize>,
    listeners: Arc<AtomicUsize>,
    spanning_waits: Arc<AtomicUsize>,
}

/// Keeps a condition in force until it is dropped.
#[derive(Debug)]
pub struct ConditionGuard(Arc<AtomicUsize>);

impl ConditionGuard {
    fn new(count: &Arc<AtomicUsize>) -> Self {
        count.fetch_add(1, SeqCst);
        ConditionGuard(count.clone())
    }
}

impl Drop for ConditionGuard {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

/// What the conditions in force ask of routing.
#[derive(Clone, Copy, PartialEq)]
pub struct Policy {
    /// Every request runs as a job.
    pub only_jobs: bool,
    /// A write that could wake a blocked client takes every shard.
    pub wakers_take_all: bool,
}

impl Conditions {
    /// A monitor must see each connection's commands in order, so every request becomes a job.
    pub fn monitor(&self) -> ConditionGuard {
        ConditionGuard::new(&self.monitors)
    }

    /// A subscriber to keyspace notifications needs the same order, if commands send any
    /// notifications.
    pub fn listener(&self) -> ConditionGuard {
        ConditionGuard::new(&self.listeners)
    }

    /// A client may be blocked on keys in several shards. It is served in the same instant as the
    /// write that wakes it, so any write that could takes every shard. That includes every call of
    /// a function, which is why a change to the libraries takes this guard too.
    pub fn spanning_wait(&self) -> ConditionGuard {
        ConditionGuard::new(&self.spanning_waits)
    }

    pub fn any_held(&self) -> bool {
        [&self.monitors, &self.listeners, &self.spanning_waits].iter().any(|it| it.load(SeqCst) > 0)
    }

    #[inline]
    pub fn policy(&self, events: EventClasses) -> Policy {
        const NOT_FROM_COMMANDS: [EventClasses; 4] = [
            EventClasses::KEYSPACE,
            EventClasses::KEYEVENT,
            EventClasses::EXPIRED,
            EventClasses::EVICTED,
        ];
        let commands_notify = !NOT_FROM_COMMANDS
            .into_iter()
            .fold(EventClasses::NONE, |all, class| all | class)
            .contains(events);
        Policy {
            only_jobs: self.monitors.load(SeqCst) > 0
                || (commands_notify && self.listeners.load(SeqCst) > 0),
            wakers_take_all: self.spanning_waits.load(SeqCst) > 0,
        }
    }
}
