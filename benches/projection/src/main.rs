//! Projects throughput on many cores. docs/scaling.md describes the model.
//!
//! It prints a line of names, and then a line of figures for each workload and count of cores.

#![forbid(unsafe_code)]

mod core;
mod costs;
mod experiment;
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
use crate::workload::{WORKLOADS, Workload};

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
        let counts = matches.get_many::<u8>("cores").into_iter().flatten();
        if let Err(error) = project(*workload, counts.map(|cores| usize::from(*cores)), costs) {
            eprintln!("darter-projection: {}: {error}", workload.name);
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}

fn project(
    workload: Workload,
    counts: impl Iterator<Item = usize>,
    costs: Costs,
) -> Result<(), String> {
    let mut first_per_core = None;
    for cores in counts {
        let report = experiment::together(workload, cores, costs)?;
        let linear = *first_per_core.get_or_insert(report.rate() / cores as f64) * cores as f64;
        let apart =
            if cores == 1 { report.rate() } else { experiment::apart(workload, cores, costs)? };
        println!("{}\t{}", workload.name, report.line([linear, apart]));
    }
    Ok(())
}
