//! One line of the log, by default in Redis's layout: `4321:M 20 Dec 2026 01:25:12.345 * Ready`.

use std::fmt::{self, Display};
use std::time::{Duration, UNIX_EPOCH};

use darter_config::{LogFormat, LogTimestampFormat, Settings};
use log::Level;

/// A message is cut off after this many characters, since it may quote a client.
const MAX_MESSAGE: usize = 1024;

#[derive(Clone, Copy)]
pub struct Layout {
    format: LogFormat,
    time: LogTimestampFormat,
}

impl Layout {
    pub const LEGACY: Layout =
        Layout { format: LogFormat::Legacy, time: LogTimestampFormat::Legacy };

    pub fn of(settings: &Settings) -> Layout {
        Layout { format: settings.log_format, time: settings.log_timestamp_format }
    }
}

pub struct Line {
    pub layout: Layout,
    pub pid: u32,
    pub is_replica: bool,
    pub since_epoch: Duration,
    pub level: Level,
    /// From [`one_line`].
    pub message: String,
}

impl Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Line { pid, message, .. } = self;
        let time = timestamp(self.since_epoch, self.layout.time);
        let (letter, role) = if self.is_replica { ('S', "replica") } else { ('M', "primary") };
        let (mark, level) = match self.level {
            Level::Trace => ('.', "debug"),
            Level::Debug => ('-', "verbose"),
            Level::Info => ('*', "notice"),
            Level::Warn | Level::Error => ('#', "warning"),
        };
        let quoted = message.replace('\\', r"\\").replace('"', r#"\""#);
        match self.layout.format {
            LogFormat::Legacy => write!(f, "{pid}:{letter} {time} {mark} {message}"),
            LogFormat::Logfmt => {
                write!(f, r#"pid={pid} role={role} timestamp="{time}" "#)?;
                write!(f, r#"level={level} message="{quoted}""#)
            }
            LogFormat::Json => {
                write!(f, r#"{{"pid":{pid},"role":"{role}","timestamp":"{time}","#)?;
                write!(f, r#""level":"{level}","message":"{quoted}"}}"#)
            }
        }
    }
}

/// The start of a message, with whatever could break a line escaped.
pub fn one_line(message: impl Display) -> String {
    let mut line = String::new();
    for character in message.to_string().chars().take(MAX_MESSAGE) {
        if character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') {
            line.extend(character.escape_default());
        } else {
            line.push(character);
        }
    }
    line
}

fn timestamp(since_epoch: Duration, format: LogTimestampFormat) -> String {
    const MONTHS: &str = "JanFebMarAprMayJunJulAugSepOctNovDec";
    let date = httpdate::fmt_http_date(UNIX_EPOCH + since_epoch);
    let [_, day, month, year, time, _] = Vec::from_iter(date.split(' '))[..] else {
        unreachable!("an HTTP date has six words")
    };
    let millis = since_epoch.subsec_millis();
    match format {
        LogTimestampFormat::Legacy => format!("{day} {month} {year} {time}.{millis:03}"),
        LogTimestampFormat::Iso8601 => {
            let month = 1 + MONTHS.find(month).expect("it is a month") / 3;
            format!("{year}-{month:02}-{day}T{time}.{millis:03}+00:00")
        }
        LogTimestampFormat::Milliseconds => since_epoch.as_millis().to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(format: LogFormat, time: LogTimestampFormat, message: &str) -> String {
        let line = Line {
            layout: Layout { format, time },
            pid: 7,
            is_replica: false,
            since_epoch: Duration::from_millis(1_709_251_199_007),
            level: Level::Warn,
            message: one_line(message),
        };
        line.to_string()
    }

    #[test]
    fn a_message_stays_on_one_line() {
        assert_eq!(
            line(LogFormat::Legacy, LogTimestampFormat::Legacy, "é\r\n1:M \x1b[2J\u{2028}"),
            r"7:M 29 Feb 2024 23:59:59.007 # é\r\n1:M \u{1b}[2J\u{2028}"
        );
    }

    #[test]
    fn the_structured_formats_have_valkey_s_fields() {
        assert_eq!(
            line(LogFormat::Logfmt, LogTimestampFormat::Iso8601, "a"),
            r#"pid=7 role=primary timestamp="2024-02-29T23:59:59.007+00:00" level=warning message="a""#
        );
        assert_eq!(
            line(LogFormat::Json, LogTimestampFormat::Milliseconds, "\"\n"),
            r#"{"pid":7,"role":"primary","timestamp":"1709251199007","level":"warning","message":"\"\\n"}"#
        );
    }

    #[test]
    fn a_long_message_is_cut_off() {
        for len in [MAX_MESSAGE, MAX_MESSAGE + 1] {
            assert_eq!(one_line("x".repeat(len)).len(), MAX_MESSAGE);
        }
    }
}
