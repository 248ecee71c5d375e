//! The log, in Redis's layout: `4321:M 20 Dec 2026 01:25:12.345 * Ready to accept connections`.

use std::fs::File;
use std::io::{self, Write};
use std::path::{self, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::Context;
use darter_config::{LogLevel, Settings};
use darter_engine::Server;
use env_logger::Target;
use log::{Level, LevelFilter, Record};

/// A message is cut off after this many characters, since it may quote a client.
const MAX_MESSAGE: usize = 1024;

/// The server whose role the lines show.
static SERVER: OnceLock<Arc<Server>> = OnceLock::new();

static HAS_FILE: AtomicBool = AtomicBool::new(false);

pub fn start(settings: &Settings) -> anyhow::Result<()> {
    let target = match &settings.logfile {
        None => Target::Stdout,
        Some(path) => {
            let file = LogFile(path::absolute(path)?);
            file.open().with_context(|| format!("cannot open logfile {}", path.display()))?;
            HAS_FILE.store(true, Ordering::Relaxed);
            Target::Pipe(Box::new(file))
        }
    };
    env_logger::Builder::new()
        .filter_module("darter", LevelFilter::Trace)
        .format(|line, record| write_line(line, record, SystemTime::now()))
        .target(target)
        .init();
    set_level(settings.loglevel);
    Ok(())
}

/// Says why the server cannot go on, in the log file too: a daemon has no standard error.
pub fn report_failure(error: &anyhow::Error) {
    eprintln!("darter: {error:#}");
    if HAS_FILE.load(Ordering::Relaxed) {
        log::error!("{error:#}");
    }
}

pub fn show_role_of(server: &Arc<Server>) {
    SERVER.get_or_init(|| server.clone());
}

pub fn set_level(level: LogLevel) {
    log::set_max_level(match level {
        LogLevel::Debug => LevelFilter::Trace,
        LogLevel::Verbose => LevelFilter::Debug,
        LogLevel::Notice => LevelFilter::Info,
        LogLevel::Warning => LevelFilter::Warn,
        LogLevel::Nothing => LevelFilter::Off,
    });
}

fn write_line(line: &mut impl Write, record: &Record, now: SystemTime) -> io::Result<()> {
    let is_replica = SERVER.get().is_some_and(|server| server.settings().replicaof.is_some());
    let role = if is_replica { 'S' } else { 'M' };
    let since_epoch = now.duration_since(UNIX_EPOCH).unwrap_or_default();
    // Redis's form of a date is HTTP's, less the weekday and the zone.
    let date = httpdate::fmt_http_date(UNIX_EPOCH + since_epoch);
    let date = &date["Sun, ".len()..date.len() - " GMT".len()];
    let millis = since_epoch.subsec_millis();
    let mark = match record.level() {
        Level::Trace => '.',
        Level::Debug => '-',
        Level::Info => '*',
        Level::Warn | Level::Error => '#',
    };
    write!(line, "{}:{role} {date}.{millis:03} {mark} ", std::process::id())?;
    for character in record.args().to_string().chars().take(MAX_MESSAGE) {
        if character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') {
            write!(line, "{}", character.escape_default())?;
        } else {
            write!(line, "{character}")?;
        }
    }
    writeln!(line)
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
    use std::time::Duration;

    use super::*;

    fn line(message: &str) -> String {
        let (mut line, now) = (Vec::new(), UNIX_EPOCH + Duration::from_millis(1_709_251_199_007));
        let mut record = Record::builder();
        write_line(
            &mut line,
            &record.level(Level::Warn).args(format_args!("{message}")).build(),
            now,
        )
        .unwrap();
        String::from_utf8(line).unwrap().split_once(':').unwrap().1.into()
    }

    #[test]
    fn a_message_stays_on_one_line() {
        let expected = "M 29 Feb 2024 23:59:59.007 # é\\r\\n1:M \\u{1b}[2J\\u{2028}\n";
        assert_eq!(line("é\r\n1:M \x1b[2J\u{2028}"), expected);
    }

    #[test]
    fn a_long_message_is_cut_off() {
        for len in [MAX_MESSAGE, MAX_MESSAGE + 1] {
            assert_eq!(line(&"x".repeat(len)).matches('x').count(), MAX_MESSAGE);
        }
    }
}
