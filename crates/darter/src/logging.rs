//! The log.

use darter_config::{LogLevel, Settings};
use log::LevelFilter;

pub fn start(settings: &Settings) {
    let level = match settings.loglevel {
        LogLevel::Debug => LevelFilter::Trace,
        LogLevel::Verbose => LevelFilter::Debug,
        LogLevel::Notice => LevelFilter::Info,
        LogLevel::Warning => LevelFilter::Warn,
        LogLevel::Nothing => LevelFilter::Off,
    };
    env_logger::Builder::new()
        .filter_module("darter", level)
        .target(env_logger::Target::Stdout)
        .init();
}
