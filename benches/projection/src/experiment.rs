//! The two runs for each count of cores: one server that has them all, and a server on each.
//!
//! Simulated cores share the caches of one real core, so the engine's measured time grows with their
//! number. Separate servers share nothing else, and so show what is linear in spite of that.

use crate::costs::Costs;
use crate::machine::Machine;
use crate::report::Report;
use crate::workload::Workload;

/// A run on few cores is made as long as one on this many, to even out its noise.
const MIN_RUN_CORES: usize = 12;

/// A run that takes this many steps ends early, so that no workload takes more than seconds.
const MAX_STEPS: u64 = 600_000;

pub fn together(workload: Workload, cores: usize, costs: Costs) -> Result<Report, String> {
    let mut machines = [Machine::new(workload, cores, costs)?];
    measure(&mut machines, &workload, cores)?;
    Ok(machines[0].report())
}

/// The operations a second of as many servers as there are cores.
pub fn apart(workload: Workload, cores: usize, costs: Costs) -> Result<f64, String> {
    let machines = (0..cores).map(|_| Machine::new(workload.divided(cores), 1, costs));
    let mut machines = machines.collect::<Result<Vec<_>, _>>()?;
    measure(&mut machines, &workload, cores)?;
    Ok(machines.iter().map(|machine| machine.report().rate()).sum())
}

/// Warms the machines up for half as long as it then measures them.
fn measure(machines: &mut [Machine], workload: &Workload, cores: usize) -> Result<(), String> {
    let connections = cores.max(MIN_RUN_CORES) * workload.connections_per_core;
    let batches = connections as u64 * workload.batches;
    run(machines, batches / 2, MAX_STEPS / 2)?;
    machines.iter_mut().for_each(Machine::begin_measuring);
    run(machines, batches, MAX_STEPS)
}

fn run(machines: &mut [Machine], batches: u64, max_steps: u64) -> Result<(), String> {
    let (mut sent, mut steps) = (0, 0..max_steps);
    while sent < batches && steps.next().is_some() {
        sent += machines.iter_mut().min_by_key(|it| it.elapsed()).expect("there is one").step()?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use clap::Command;

    use super::*;
    use crate::costs::LINES_PER_PLACE;
    use crate::workload::WORKLOADS;

    fn short_run(workload: &Workload, cores: usize, options: &[&str]) -> Report {
        let command = Command::new("").no_binary_name(true).args(Costs::options());
        let costs = Costs::from_options(&command.get_matches_from(options));
        let workload = Workload { connections_per_core: 8, batches: 8, ..*workload };
        together(workload, cores, costs).unwrap()
    }

    #[test]
    fn every_application_gets_work_done_without_an_error() {
        for workload in WORKLOADS.iter().filter(|it| !it.name.starts_with("get-set")) {
            assert!(short_run(workload, 3, &[]).operations > 20, "{}", workload.name);
        }
    }

    #[test]
    fn the_tail_of_the_order_serves_one_core_at_a_time() {
        const LINE: u64 = 5_000_000;
        let report = short_run(&WORKLOADS[7], 8, &["--cache-line", &LINE.to_string()]);
        let [_, rounds, _] = report.counts;
        assert!(report.elapsed > rounds * LINES_PER_PLACE * LINE * 9 / 10);
    }
}
