//! Projects throughput on many cores. docs/performance.md describes the model.
//!
//! It prints a line of names, and then a line of figures for each workload and count of cores.

#![forbid(unsafe_code)]

mod core;
mod costs;
mod machine;
mod report;
mod shared;
mod stopwatch;
mod workload;

use std::process::ExitCode;

use clap::builder::PossibleValuesParser;
use clap::{Command, arg, value_parser};
use darter_sequencer::ShardId;

use crate::costs::Costs;
use crate::machine::Machine;
use crate::workload::WORKLOADS;

#[global_allocator]
static HEAP: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn command() -> Command {
    let names = WORKLOADS.map(|workload| workload.name);
    let own = [
        arg!(--workload <NAME> ... "What to run")
            .value_parser(PossibleValuesParser::new(names))
            .value_delimiter(',')
            .default_values(names),
        arg!(--cores <N> ... "Counts of cores. Scaling is judged against the first")
            .value_parser(value_parser!(u8).range(1..=ShardId::MAX_COUNT as i64))
            .value_delimiter(',')
            .default_value("1,2,4,8,16,32,64"),
    ];
    let about = env!("CARGO_PKG_DESCRIPTION");
    Command::new("darter-projection").about(about).args(own).args(Costs::options())
}

fn main() -> ExitCode {
    let matches = command().get_matches();
    let costs = Costs::from_options(&matches);
    let names: Vec<&String> = matches.get_many("workload").into_iter().flatten().collect();
    println!("{}", report::HEADER);
    for workload in WORKLOADS.iter().filter(|it| names.iter().any(|name| *name == it.name)) {
        let mut baseline = None;
        for cores in matches.get_many::<u8>("cores").into_iter().flatten() {
            match Machine::new(*workload, usize::from(*cores), costs).and_then(Machine::measure) {
                Ok(report) => {
                    let baseline = *baseline.get_or_insert(report.rate_per_core());
                    println!("{}\t{}", workload.name, report.line(baseline));
                }
                Err(error) => {
                    eprintln!("darter-projection: {} on {cores} cores: {error}", workload.name);
                    return ExitCode::FAILURE;
                }
            }
        }
    }
    ExitCode::SUCCESS
}
