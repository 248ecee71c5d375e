//! The command line: Darter's own flags, and then settings as Redis takes them.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Arg, ArgAction, Command, value_parser};
use darter_base::REDIS_VERSION;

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
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .override_usage("darter [file.conf] [--name value]... [-]")
        .after_help(darter_config::help())
        .disable_version_flag(true)
        .arg(flag(CHECK_CONFIG, ArgAction::SetTrue).help("Check the settings and exit"))
        .arg(flag("version", ArgAction::SetTrue).short('v').help("Print version"))
        .arg(settings)
        .get_matches();
    if matches.get_flag("version") {
        println!("{}", version());
        std::process::exit(0);
    }

    // Once the settings have begun, clap takes everything for one of them.
    let mut words: Vec<OsString> = matches.remove_many("settings").into_iter().flatten().collect();
    let late_flags = words.extract_if(.., |word| *word == *format!("--{CHECK_CONFIG}")).count();
    let only_checks = late_flags > 0 || matches.get_flag(CHECK_CONFIG);
    (if only_checks { Purpose::CheckConfig } else { Purpose::Serve }, words)
}

/// Installed under a peer's name, it answers in that peer's form.
fn version() -> String {
    let (own, program) = (env!("CARGO_PKG_VERSION"), std::env::args_os().next().map(PathBuf::from));
    let peer = match program.as_ref().and_then(|it| it.file_name()?.to_str()) {
        Some("redis-server") => "Redis",
        Some("valkey-server") => "Valkey",
        _ => return format!("darter {own} v={REDIS_VERSION}"),
    };
    let build = format!("sha=00000000:0 malloc=mimalloc bits={} build=darter-{own}", usize::BITS);
    format!("{peer} server v={REDIS_VERSION} {build}")
}
