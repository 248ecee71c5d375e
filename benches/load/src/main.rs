//! A load generator cheap enough to saturate a one-core server from one core.
//!
//! It reaches loopback only, stops by itself, and prints one line of JSON.

#![forbid(unsafe_code)]

mod driver;
mod latency;
mod options;
mod replies;
mod template;
mod workload;

use std::process::ExitCode;

fn main() -> ExitCode {
    let (plan, workload) = options::parse();
    match driver::run(&plan, workload) {
        Ok(outcome) => {
            println!("{outcome}");
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("darter-load: {error}");
            ExitCode::FAILURE
        }
    }
}
