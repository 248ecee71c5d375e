//! The system logger's socket.

use std::io;
use std::os::unix::net::UnixDatagram;
use std::path::PathBuf;

use darter_config::{Settings, SyslogFacility};
use log::Level;

pub const SOCKET: &str = "/dev/log";

pub struct Syslog {
    socket: UnixDatagram,
    /// Looked up for each message, so the logger may start late or restart.
    path: PathBuf,
    ident: String,
    facility: libc::c_int,
}

impl Syslog {
    pub fn new(path: PathBuf, settings: &Settings) -> io::Result<Syslog> {
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        let facility = match settings.syslog_facility {
            SyslogFacility::User => libc::LOG_USER,
            SyslogFacility::Local0 => libc::LOG_LOCAL0,
            SyslogFacility::Local1 => libc::LOG_LOCAL1,
            SyslogFacility::Local2 => libc::LOG_LOCAL2,
            SyslogFacility::Local3 => libc::LOG_LOCAL3,
            SyslogFacility::Local4 => libc::LOG_LOCAL4,
            SyslogFacility::Local5 => libc::LOG_LOCAL5,
            SyslogFacility::Local6 => libc::LOG_LOCAL6,
            SyslogFacility::Local7 => libc::LOG_LOCAL7,
        };
        Ok(Syslog { socket, path, ident: settings.syslog_ident.clone(), facility })
    }

    /// A message that the logger has no room for is dropped, since a core must not wait for it.
    pub fn send(&self, level: Level, message: &str) {
        let severity = match level {
            Level::Trace => libc::LOG_DEBUG,
            Level::Debug => libc::LOG_INFO,
            Level::Info => libc::LOG_NOTICE,
            Level::Warn | Level::Error => libc::LOG_WARNING,
        };
        let (priority, pid) = (self.facility | severity, std::process::id());
        let datagram = format!("<{priority}>{}[{pid}]: {message}", self.ident);
        self.socket.send_to(datagram.as_bytes(), &self.path).ok();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_has_its_priority_and_a_full_logger_holds_nobody_up() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        let syslog = Syslog::new(path.clone(), &Settings::default()).unwrap();
        syslog.send(Level::Info, "before the logger has started");
        let (logger, mut datagram) = (UnixDatagram::bind(path).unwrap(), [0; 100]);
        (0..10_000).for_each(|_| syslog.send(Level::Warn, "hello"));
        let len = logger.recv(&mut datagram).unwrap();
        assert_eq!(
            datagram[..len],
            *format!("<132>redis[{}]: hello", std::process::id()).as_bytes()
        );
    }
}
