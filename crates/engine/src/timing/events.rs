//! The latency monitor: recent spikes, by the kind of work that caused them.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Mutex, MutexGuard};

use crate::core::Core;

/// How many seconds with a spike are remembered for each kind, as in Redis.
const MOST_SPIKES: usize = 160;

/// The worst delay of one second.
#[derive(Clone, Copy)]
pub struct Spike {
    /// In seconds since the Unix epoch.
    pub time: i64,
    pub milliseconds: u64,
}

#[derive(Default)]
pub struct History {
    /// Oldest first, and never empty.
    pub spikes: VecDeque<Spike>,
    /// In milliseconds, over the spikes that are forgotten too.
    pub worst: u64,
}

#[derive(Default)]
pub struct Events(Mutex<BTreeMap<&'static str, History>>);

impl Events {
    pub(super) fn lock(&self) -> MutexGuard<'_, BTreeMap<&'static str, History>> {
        self.0.lock().expect("a panic aborts")
    }
}

impl Core {
    /// Records a delay if it reaches `latency-monitor-threshold`.
    pub fn note_latency(&self, event: &'static str, milliseconds: u64) {
        if !(1..=milliseconds).contains(&self.settings.latency_monitor_threshold) {
            return;
        }
        let (time, mut events) = (self.server.now_ms() / 1000, self.server.latency_events.lock());
        let History { spikes, worst } = events.entry(event).or_default();
        let same_second = spikes.pop_back_if(|last| last.time == time);
        let milliseconds = milliseconds.max(same_second.map_or(0, |spike| spike.milliseconds));
        if spikes.len() == MOST_SPIKES {
            spikes.pop_front();
        }
        spikes.push_back(Spike { time, milliseconds });
        *worst = milliseconds.max(*worst);
    }
}
