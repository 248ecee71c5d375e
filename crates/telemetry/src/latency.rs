//! The latency monitor: recent spikes, by the kind of work that caused them.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Mutex, MutexGuard};

/// How many seconds with a spike are remembered for each kind, as in Redis.
const MAX_SPIKES: usize = 160;

/// The worst delay of one second.
#[derive(Clone, Copy)]
pub struct Spike {
    /// In seconds since the Unix epoch.
    pub time: i64,
    pub milliseconds: u64,
}

#[derive(Default)]
pub struct SpikeHistory {
    /// Oldest first, and never empty.
    pub spikes: VecDeque<Spike>,
    /// The worst spike ever, in milliseconds. It may have left `spikes` since.
    pub worst: u64,
}

#[derive(Default)]
pub struct LatencyEvents(Mutex<BTreeMap<&'static str, SpikeHistory>>);

impl LatencyEvents {
    pub fn lock(&self) -> MutexGuard<'_, BTreeMap<&'static str, SpikeHistory>> {
        self.0.lock().expect("a panic aborts")
    }

    /// `time` is in seconds since the Unix epoch.
    pub fn record(&self, event: &'static str, time: i64, milliseconds: u64) {
        let mut events = self.lock();
        let SpikeHistory { spikes, worst } = events.entry(event).or_default();
        let same_second = spikes.pop_back_if(|last| last.time == time);
        let milliseconds = milliseconds.max(same_second.map_or(0, |spike| spike.milliseconds));
        if spikes.len() == MAX_SPIKES {
            spikes.pop_front();
        }
        spikes.push_back(Spike { time, milliseconds });
        *worst = milliseconds.max(*worst);
    }
}
