//! The command line: Darter's own flags, and then settings as Redis takes them.

use std::ffi::OsString;

use clap::{Arg, Command, value_parser};

/// Answers `--help` and `--version`, or returns the arguments that give the settings.
pub fn arguments() -> Vec<OsString> {
    let settings = Arg::new("settings")
        .hide(true)
        .num_args(0..)
        .allow_hyphen_values(true)
        .value_parser(value_parser!(OsString));
    let mut matches = Command::new("darter")
        .version(env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .override_usage("darter [file.conf] [--name value]...")
        .after_help(darter_config::help())
        .arg(settings)
        .get_matches();
    matches.remove_many("settings").into_iter().flatten().collect()
}
