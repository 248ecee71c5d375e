//! The command line: Darter's own flags, and then settings as Redis takes them.

use std::ffi::OsString;

use clap::{Arg, ArgAction, Command, value_parser};

const CHECK_CONFIG: &str = "check-config";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Serve,
    CheckConfig,
}

/// Answers `--help` and `--version`, or returns the arguments that give the settings.
pub fn arguments() -> (Purpose, Vec<OsString>) {
    let flag = |name, action| Arg::new(name).long(name).action(action);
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
        .disable_version_flag(true)
        .arg(flag(CHECK_CONFIG, ArgAction::SetTrue).help("Check the settings and exit"))
        .arg(flag("version", ArgAction::Version).short('v').help("Print version"))
        .arg(settings)
        .get_matches();

    // Once the settings have begun, clap takes everything for one of them.
    let mut words: Vec<OsString> = matches.remove_many("settings").into_iter().flatten().collect();
    let late_flags = words.extract_if(.., |word| *word == *format!("--{CHECK_CONFIG}")).count();
    let only_checks = late_flags > 0 || matches.get_flag(CHECK_CONFIG);
    (if only_checks { Purpose::CheckConfig } else { Purpose::Serve }, words)
}
