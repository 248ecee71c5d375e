//! How busy a core has been of late, for the `instantaneous_` fields of INFO.
//!
//! A core takes readings in the turns that it has anyway, so an idle server stays asleep.

use std::sync::Mutex;

use crate::stats::{Counter, Stats};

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
pub struct Pace(Mutex<[Reading; 2]>);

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
    pub(crate) fn take_reading(&self, now: i64) {
        let (new, mut readings) = (self.reading(now), self.pace.0.lock().expect("a panic aborts"));
        let was_idle = now - readings[1].time > 2 * READING_GAP_MS;
        *readings = [if was_idle { new } else { readings[1] }, new];
    }

    /// Commands, bytes in, bytes out and commands on its shard, per second.
    pub(crate) fn rates(&self, now: i64) -> [f64; 4] {
        let [old, last] = *self.pace.0.lock().expect("a panic aborts");
        let (new, seconds) =
            (self.reading(now), (now - old.time).max(READING_GAP_MS) as f64 / 1000.0);
        let is_idle = now - last.time > 2 * READING_GAP_MS;
        let rate =
            |index: usize| new.totals[index].saturating_sub(old.totals[index]) as f64 / seconds;
        if is_idle { [0.0; 4] } else { std::array::from_fn(rate) }
    }
}
