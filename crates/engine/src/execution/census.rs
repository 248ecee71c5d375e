//! Counts each connection among the kinds of client that INFO reports, so that INFO need not look.

use std::sync::Arc;

use darter_base::{ClientKind, Profile};
use darter_telemetry::Stats;

/// One connection's part in its core's counts, until it is dropped.
pub struct Census {
    stats: Arc<Stats>,
    is_counted: [bool; 4],
}

impl Census {
    pub fn new(stats: Arc<Stats>) -> Self {
        Census { stats, is_counted: [false; 4] }
    }

    pub fn stats(&self) -> Arc<Stats> {
        self.stats.clone()
    }

    pub fn update(&mut self, profile: &Profile, is_tracking: bool) {
        let is = |kind| profile.kind == kind;
        self.set([
            is_tracking,
            is(ClientKind::PubSub),
            profile.watched_keys > 0,
            is(ClientKind::Replica),
        ]);
    }

    pub fn clear(&mut self) {
        self.set([false; 4]);
    }

    fn set(&mut self, is_counted: [bool; 4]) {
        let stats = &self.stats;
        let counters = [
            &stats.tracking_clients,
            &stats.pubsub_clients,
            &stats.watching_clients,
            &stats.replica_clients,
        ];
        for (index, counter) in counters.into_iter().enumerate() {
            counter.add(u64::from(is_counted[index]).wrapping_sub(self.is_counted[index].into()));
        }
        self.is_counted = is_counted;
    }
}

impl Drop for Census {
    fn drop(&mut self) {
        self.clear();
    }
}
