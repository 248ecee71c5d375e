//! How busy a core has been recently, for the `instantaneous_` fields of INFO.
//!
//! A core takes readings only during its ordinary turns, so an idle server stays asleep.

use std::sync::Mutex;

use crate::counter::Counter;
use crate::stats::Stats;

/// The time between two readings, in milliseconds. A rate spans one to two of them.
pub const READING_GAP_MS: i64 = 1000;

#[derive(Clone, Copy, Debug, Default)]
struct Reading {
    /// In milliseconds since the Unix epoch.
    time: i64,
    totals: [u64; 4],
}

/// The reading before the last, and the last.
#[derive(Debug, Default)]
pub struct Readings(Mutex<[Reading; 2]>);

/// Each is a rate per second.
#[derive(Clone, Copy, Debug)]
pub struct Rates {
    pub commands: f64,
    pub input_bytes: f64,
    pub output_bytes: f64,
    /// The commands that needed the core's shard.
    pub served: f64,
}

impl Stats {
    fn reading(&self, time: i64) -> Reading {
        let totals = [
            self.calls(Counter::get),
            self.input_bytes.get(),
            self.output_bytes.get(),
            self.served.get(),
        ];
        Reading { time, totals }
    }

    #[cold]
    pub fn take_reading(&self, now: i64) {
        let new = self.reading(now);
        let mut readings = self.readings.0.lock().expect("a panic aborts");
        let was_idle = now - readings[1].time > 2 * READING_GAP_MS;
        *readings = [if was_idle { new } else { readings[1] }, new];
    }

    pub fn rates(&self, now: i64) -> Rates {
        let [old, last] = *self.readings.0.lock().expect("a panic aborts");
        let new = self.reading(now);
        let seconds = (now - old.time).max(READING_GAP_MS) as f64 / 1000.0;
        let is_idle = now - last.time > 2 * READING_GAP_MS;
        let rate =
            |index: usize| new.totals[index].saturating_sub(old.totals[index]) as f64 / seconds;
        let [commands, input_bytes, output_bytes, served] =
            if is_idle { [0.0; 4] } else { std::array::from_fn(rate) };
        Rates { commands, input_bytes, output_bytes, served }
    }
}
