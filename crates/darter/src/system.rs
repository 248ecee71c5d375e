//! What the engine asks of the operating system: facts about the process, and connections.

use std::net::{TcpStream, ToSocketAddrs};
use std::sync::OnceLock;
use std::time::Duration;
use std::{fs, io};

use darter_base::Process;
use darter_config::IoBackend;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::{TimeVal, TimeValLike};

use crate::heap;

/// The backend that the cores run on, once it is chosen.
pub static IO_BACKEND: OnceLock<IoBackend> = OnceLock::new();

pub fn process() -> Process {
    let usage = getrusage(UsageWho::RUSAGE_SELF).expect("a process may ask about itself");
    let duration = |time: TimeVal| Duration::from_micros(time.num_microseconds() as u64);
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    Process {
        id: std::process::id(),
        os: format!("Linux {} {}", release.trim(), std::env::consts::ARCH),
        executable: std::env::current_exe().unwrap_or_default(),
        io_backend: IO_BACKEND.get().map_or("", |backend| backend.name()),
        user_time: duration(usage.user_time()),
        system_time: duration(usage.system_time()),
        resident_bytes: size_in("/proc/self/status", "VmRSS:").unwrap_or(0),
        system_bytes: size_in("/proc/meminfo", "MemTotal:").unwrap_or(0),
    }
}

/// The resident memory that no file backs.
pub fn anonymous_bytes() -> Option<usize> {
    let pages = fs::read_to_string("/proc/self/statm").ok()?;
    let field = |index| pages.split(' ').nth(index)?.parse::<usize>().ok();
    Some(field(1)?.saturating_sub(field(2)?) * heap::page_bytes())
}

/// In bytes, from a file that gives it in kilobytes.
fn size_in(file: &str, label: &str) -> Option<usize> {
    let status = fs::read_to_string(file).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(label))?;
    Some(line.split_whitespace().next()?.parse::<usize>().ok()? * 1024)
}

/// Tries each of the host's addresses. Connecting, reading and writing all give up after `timeout`.
pub fn connect(host: &str, port: u16, timeout: Duration) -> io::Result<TcpStream> {
    let mut stream = Err(io::ErrorKind::AddrNotAvailable.into());
    for address in (host, port).to_socket_addrs()? {
        stream = stream.or_else(|_| TcpStream::connect_timeout(&address, timeout));
    }
    let stream = stream?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(timeout))?;
    stream.set_write_timeout(Some(timeout))?;
    Ok(stream)
}
