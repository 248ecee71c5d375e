//! What a run came to.

use crate::costs::Nanoseconds;

/// Times are microseconds for each operation, and so are the last three counts. Uses are percentages.
pub const HEADER: &str = "workload\tcores\tops_per_sec\tof_linear\tlimit\t\
                          cpu\tengine\tsockets\twake_ups\tcache_lines\twaiting\t\
                          mean_core\tbusiest_core\tbusiest_shard\ttail\tmessages\trounds\tloans";

/// A resource counts as saturated when it is in use for this percentage of the time.
const SATURATED: f64 = 85.0;

pub struct Report {
    pub elapsed: Nanoseconds,
    pub operations: u64,
    /// For each core, by account.
    pub spent: Vec<[Nanoseconds; 5]>,
    pub tail: Nanoseconds,
    pub busiest_shard: Nanoseconds,
    /// Messages, rounds and loans.
    pub counts: [u64; 3],
}

impl Report {
    pub fn rate_per_core(&self) -> f64 {
        self.operations as f64 * 1e9 / self.elapsed as f64 / self.spent.len() as f64
    }

    /// `baseline` is the rate of each core that would be linear.
    pub fn line(&self, baseline: f64) -> String {
        let (cores, each) = (self.spent.len(), |total: u64| total as f64 / self.operations as f64);
        let busy = self.spent.iter().map(|accounts| accounts.iter().sum::<u64>());
        let (total, most) = (busy.clone().sum::<u64>(), busy.max().unwrap_or(0));
        let uses = [total / cores as u64, most, self.busiest_shard, self.tail]
            .map(|time| 100.0 * time as f64 / self.elapsed as f64);
        let limit = match uses.map(|percentage| percentage >= SATURATED) {
            [.., true] => "the order's tail",
            [_, _, true, _] if cores > 1 => "one shard",
            [true, ..] => "every core",
            [_, true, ..] => "one core",
            _ => "latency",
        };
        let (rate, share) = (self.rate_per_core(), 100.0 * self.rate_per_core() / baseline);
        let accounts = (0..5).map(|at| self.spent.iter().map(|accounts| accounts[at]).sum());
        let times = [total].into_iter().chain(accounts).map(|it| format!("{:.3}", each(it) / 1e3));
        let uses = uses.map(|percentage| format!("{percentage:.0}"));
        let counts = self.counts.map(|count| format!("{:.3}", each(count)));
        let figures: Vec<_> = times.chain(uses).chain(counts).collect();
        format!("{cores}\t{:.0}\t{share:.0}\t{limit}\t{}", rate * cores as f64, figures.join("\t"))
    }
}
