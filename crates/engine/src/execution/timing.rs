//! Times commands, for the statistics, SLOWLOG and LATENCY.
//!
//! Two readings of the clock would cost as much as a GET, so quick commands are only sampled.

use darter_commands::spec::Flag;
use darter_config::Settings;
use darter_resp::Args;
use darter_telemetry::SlowCall;

use super::call::Call;
use super::row::Row;

/// A core times this many calls of a quick command, and then one in this many.
const SAMPLE_PERIOD: u64 = 64;

/// A `slowlog-log-slower-than` below this could catch a quick command, in microseconds.
const FINE_THRESHOLD_US: i64 = 1000;

/// The clock is read again once commands have run for this many nanoseconds.
const MAX_CLOCK_LAG_NS: u64 = 500_000;

pub struct Stopwatch {
    started_ns: u64,
    /// How many calls this one stands for.
    weight: u64,
}

#[inline]
pub fn times_everything(settings: &Settings) -> bool {
    (0..FINE_THRESHOLD_US).contains(&settings.slowlog_log_slower_than)
}

impl Call<'_> {
    #[inline]
    pub fn start_stopwatch(&self, row: &'static Row, request: Args) -> Option<Stopwatch> {
        let earlier = self.core.stats.command(row.id).calls.recent();
        let is_sampled = request.len() <= row.max_quick_arguments
            && earlier >= SAMPLE_PERIOD
            && !times_everything(&self.core.settings);
        if is_sampled { self.sample(earlier) } else { Some(self.stopwatch(1)) }
    }

    /// Times one key's part of a request that was split among shards, if it is due for a sample.
    #[inline]
    pub fn start_part_stopwatch(&self, row: &'static Row) -> Option<Stopwatch> {
        let parts = &self.core.stats.command(row.id).parts;
        let earlier = parts.get();
        parts.add(1);
        if earlier < SAMPLE_PERIOD { Some(self.stopwatch(1)) } else { self.sample(earlier) }
    }

    #[inline]
    fn sample(&self, earlier: u64) -> Option<Stopwatch> {
        earlier.is_multiple_of(SAMPLE_PERIOD).then(|| self.stopwatch(SAMPLE_PERIOD))
    }

    #[inline(never)]
    fn stopwatch(&self, weight: u64) -> Stopwatch {
        Stopwatch { started_ns: self.core.server.platform.ticks_ns(), weight }
    }

    /// Adds to the command's total time, and returns the nanoseconds that have passed.
    #[inline(never)]
    pub fn add_time(&mut self, stopwatch: &Stopwatch, row: &'static Row) -> u64 {
        let elapsed = self.core.server.platform.ticks_ns().saturating_sub(stopwatch.started_ns);
        let estimate = elapsed.saturating_mul(stopwatch.weight);
        self.core.stats.command(row.id).nanoseconds.add(estimate);
        // Time stands still inside a transaction or a script.
        if !self.nested {
            self.core.clock_lag_ns = self.core.clock_lag_ns.saturating_add(estimate);
            if self.core.clock_lag_ns >= MAX_CLOCK_LAG_NS {
                self.core.read_clock();
                self.catch_up_with_clock();
            }
        }
        elapsed
    }

    /// Records how long a whole command took, everywhere that shows it.
    #[inline(never)]
    pub fn record_time(&mut self, stopwatch: &Stopwatch, row: &'static Row, request: Args) {
        let (nanoseconds, core) = (self.add_time(stopwatch, row), &*self.core);
        // A command that blocks is recorded when it is served.
        if row.id == 0 || (row.has(Flag::Blocking) && !self.nested && core.effects.wait.is_some()) {
            return;
        }
        if core.settings.latency_tracking {
            core.stats.command(row.id).latencies.record(nanoseconds, stopwatch.weight);
        }
        let (microseconds, threshold) = (nanoseconds / 1000, core.settings.slowlog_log_slower_than);
        if u64::try_from(threshold).is_ok_and(|it| microseconds >= it)
            && !row.has(Flag::SkipSlowlog)
        {
            self.log_slow(row, request, microseconds);
        }
        let milliseconds = microseconds / 1000;
        if (1..=milliseconds).contains(&core.settings.latency_monitor_threshold) {
            let event = if row.has(Flag::Fast) { "fast-command" } else { "command" };
            core.server.telemetry.latency_events.record(
                event,
                core.server.now_ms() / 1000,
                milliseconds,
            );
        }
    }

    #[cold]
    fn log_slow(&self, row: &'static Row, request: Args, microseconds: u64) {
        let (server, client) = (&self.core.server, &self.caller.client);
        let call = SlowCall {
            time: server.now_ms() / 1000,
            microseconds,
            address: client.peer.remote.to_string(),
            client_name: client.profile().name.clone(),
        };
        server.telemetry.slow_log.record(
            call,
            row.spec.redact(request),
            self.core.settings.slowlog_max_len,
        );
    }
}
