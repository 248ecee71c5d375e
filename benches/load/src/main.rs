//! A load generator cheap enough to saturate a one-core server from one core.
//!
//! It reaches loopback only, stops by itself, and prints one line of JSON.

#![forbid(unsafe_code)]

mod application;
mod driver;
mod latency;
mod options;
mod replies;
mod template;
mod workload;

use std::process::ExitCode;

use crate::options::Load;

fn main() -> ExitCode {
    let outcome = match options::parse() {
        (plan, Load::Commands(workload)) => driver::run(&plan, *workload).map(|it| it.to_string()),
        (plan, Load::Mix { mix, seed }) => application::run(&plan, mix, seed),
    };
    match outcome {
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
