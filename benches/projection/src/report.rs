//! What a run came to.

use crate::costs::Nanoseconds;

/// The second row is in microseconds for each operation. The third has how much of the time four
/// resources are in use, in percent, and three counts for each operation.
pub const HEADER: &str = "workload\tcores\tops_per_sec\tof_linear\tof_apart\tlimit\t\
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
    /// Operations a second.
    pub fn rate(&self) -> f64 {
        self.operations as f64 * 1e9 / self.elapsed as f64
    }

    /// The rate is also given as a percentage of two others: the linear one, and that of separate servers.
    pub fn line(&self, yardsticks: [f64; 2]) -> String {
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
        let [linear, apart] = yardsticks.map(|rate| 100.0 * self.rate() / rate);
        let accounts = (0..5).map(|at| self.spent.iter().map(|accounts| accounts[at]).sum());
        let times = [total].into_iter().chain(accounts).map(|it| format!("{:.3}", each(it) / 1e3));
        let uses = uses.map(|percentage| format!("{percentage:.0}"));
        let counts = self.counts.map(|count| format!("{:.3}", each(count)));
        let figures: Vec<_> = times.chain(uses).chain(counts).collect();
        format!(
            "{cores}\t{:.0}\t{linear:.0}\t{apart:.0}\t{limit}\t{}",
            self.rate(),
            figures.join("\t")
        )
    }
}
