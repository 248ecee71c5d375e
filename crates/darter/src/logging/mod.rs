//! The log: standard output or a file, and the system logger.

mod line;
mod syslog;

use std::backtrace::Backtrace;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, Write};
use std::path::{self, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::Context;
use darter_config::{LogLevel, Settings};
use darter_engine::Server;
use env_logger::Target;
use log::{Level, LevelFilter, Log, Metadata, Record};

use self::line::{Layout, Line};
use self::syslog::Syslog;

static LOGGER: OnceLock<Logger> = OnceLock::new();

static LAYOUT: Mutex<Layout> = Mutex::new(Layout::LEGACY);

/// The server whose role the lines show.
static SERVER: OnceLock<Arc<Server>> = OnceLock::new();

struct Logger {
    lines: env_logger::Logger,
    syslog: Option<Syslog>,
    /// Whether it is read by people who do not see standard error.
    is_apart: bool,
}

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata) -> bool {
        self.lines.enabled(metadata)
    }

    fn log(&self, record: &Record) {
        self.lines.log(record);
        if let Some(syslog) = self.syslog.as_ref().filter(|_| self.lines.matches(record)) {
            syslog.send(record.level(), &line::one_line(record.args()));
        }
    }

    fn flush(&self) {}
}

pub fn start(settings: &Settings) -> anyhow::Result<()> {
    let target = match &settings.logfile {
        None => Target::Stdout,
        Some(path) => {
            let file = LogFile(path::absolute(path)?);
            file.open().with_context(|| format!("cannot open logfile {}", path.display()))?;
            Target::Pipe(Box::new(file))
        }
    };
    let lines = env_logger::Builder::new()
        .filter_module("darter", LevelFilter::Trace)
        .format(|out, record| writeln!(out, "{}", line_of(record)))
        .target(target)
        .build();
    let syslog = settings.syslog_enabled.then(|| Syslog::new(syslog::SOCKET.into(), settings));
    let syslog = syslog.transpose().context("cannot open a socket for syslog")?;
    let is_apart = settings.logfile.is_some() || syslog.is_some();
    log::set_logger(LOGGER.get_or_init(|| Logger { lines, syslog, is_apart }))
        .expect("the log is started once");
    configure(settings);
    Ok(())
}

/// Follows the settings that can change while the server runs.
pub fn configure(settings: &Settings) {
    *LAYOUT.lock().expect("a panic aborts") = Layout::of(settings);
    log::set_max_level(match settings.loglevel {
        LogLevel::Debug => LevelFilter::Trace,
        LogLevel::Verbose => LevelFilter::Debug,
        LogLevel::Notice => LevelFilter::Info,
        LogLevel::Warning => LevelFilter::Warn,
        LogLevel::Nothing => LevelFilter::Off,
    });
}

pub fn show_role_of(server: &Arc<Server>) {
    SERVER.get_or_init(|| server.clone());
}

/// Says why the server cannot go on.
pub fn report_failure(error: &anyhow::Error) {
    let report = format!("{error:#}");
    report.lines().for_each(|line| eprintln!("darter: {line}"));
    repeat_in_log(&report);
}

/// For a panic that standard error has been told of.
pub fn report_panic(panic: impl Display) {
    repeat_in_log(format_args!("{panic}\n{}", Backtrace::force_capture()));
}

/// A daemon has no standard error. No `loglevel` holds this back.
fn repeat_in_log(report: impl Display) {
    let Some(logger) = LOGGER.get().filter(|it| it.is_apart) else { return };
    for line in report.to_string().lines() {
        let mut record = Record::builder();
        logger
            .log(&record.target("darter").level(Level::Error).args(format_args!("{line}")).build());
    }
}

fn line_of(record: &Record) -> Line {
    let layout = *LAYOUT.lock().expect("a panic aborts");
    Line {
        layout,
        pid: std::process::id(),
        is_replica: SERVER.get().is_some_and(|server| server.settings().replicaof.is_some()),
        since_epoch: SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default(),
        level: record.level(),
        message: line::one_line(record.args()),
    }
}

/// Opened anew for every line, so that it can be rotated without a signal.
struct LogFile(PathBuf);

impl LogFile {
    fn open(&self) -> io::Result<File> {
        File::options().append(true).create(true).open(&self.0)
    }
}

impl Write for LogFile {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.open()?.write(line)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_reaches_the_log_file_at_any_level() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut settings = Settings::default();
        (settings.logfile, settings.loglevel) = (Some(file.path().into()), LogLevel::Nothing);
        start(&settings).unwrap();
        report_panic("panicked:\nthe reason");
        let log = std::fs::read_to_string(file.path()).unwrap();
        assert!(log.contains(" # the reason\n") && log.contains("report_panic"), "{log}");
    }
}
