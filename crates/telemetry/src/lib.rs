//! The figures that the server keeps about itself. Each core writes its own, and any thread reads
//! all.

#![forbid(unsafe_code)]

mod counter;
mod declared;
mod fields;
mod histogram;
mod latency;
mod rates;
mod slowlog;
mod stats;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use self::counter::{Counter, table_bytes};
pub use self::declared::{COUNTERS, Declaration, Scope, Section};
pub use self::fields::Fields;
pub use self::histogram::Distribution;
pub use self::latency::{LatencyEvents, Spike, SpikeHistory};
pub use self::rates::{READING_GAP_MS, Rates};
pub use self::slowlog::{SlowCall, SlowLog};
pub use self::stats::{CommandStats, Stats};

pub struct Telemetry {
    pub cores: Box<[Arc<Stats>]>,
    pub slow_log: SlowLog,
    pub latency_events: LatencyEvents,
}

impl Telemetry {
    /// Commands are numbered from 1 to below `commands`. The number 0 is for internal work.
    pub fn new(cores: usize, commands: usize) -> Self {
        Telemetry {
            cores: (0..cores).map(|_| Arc::new(Stats::new(commands))).collect(),
            slow_log: SlowLog::default(),
            latency_events: LatencyEvents::default(),
        }
    }

    /// One counter, since the last reset, over all cores.
    pub fn total(&self, counter: impl Fn(&Stats) -> &Counter) -> u64 {
        self.cores.iter().map(|stats| counter(stats).recent()).sum()
    }

    pub fn latencies(&self, command: usize) -> Option<Distribution> {
        Distribution::of(self.cores.iter().map(|stats| &stats.command(command).latencies))
    }

    /// Error replies, by their first word.
    pub fn errors(&self) -> BTreeMap<String, u64> {
        let mut counts = BTreeMap::new();
        for (code, count) in self.cores.iter().flat_map(|stats| stats.errors()) {
            *counts.entry(code).or_default() += count;
        }
        counts
    }

    /// Adds the counters that are declared for a section of INFO.
    pub fn describe(&self, section: Section, fields: &mut Fields) {
        for counter in COUNTERS {
            if let Some(name) = counter.name_in(section) {
                fields.add(name, self.total(counter.of));
            }
        }
    }

    /// CONFIG RESETSTAT.
    pub fn reset(&self) {
        self.cores.iter().for_each(|stats| stats.reset());
    }
}
