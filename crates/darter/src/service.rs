//! The server as a service: the background, the pid file, and telling others how far it has got.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::{self, Path, PathBuf};
use std::sync::{Mutex, OnceLock};
use std::{env, fs, io};

use anyhow::{Context, ensure};
use darter_config::{Settings, Supervised};

/// Where a daemon writes its process id if `pidfile` names no other place.
const DAEMON_PIDFILE: &str = "/var/run/darter.pid";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// Loading the data, among other things.
    Starting,
    Serving,
    /// A signal has asked for a shutdown, which may yet be refused.
    ShutdownRequested,
    Stopping,
}

static STAGE: Mutex<Stage> = Mutex::new(Stage::Starting);

/// Where systemd listens, if it supervises this process.
static SUPERVISOR: OnceLock<SocketAddr> = OnceLock::new();

pub fn stage() -> Stage {
    *STAGE.lock().expect("a panic aborts")
}

/// Tells systemd and `/readyz`, unless the server is further on already.
pub fn reach(stage: Stage) {
    let mut current = STAGE.lock().expect("a panic aborts");
    if *current >= stage {
        return;
    }
    *current = stage;
    let Some(supervisor) = SUPERVISOR.get() else { return };
    let news = match stage {
        Stage::Starting | Stage::ShutdownRequested => return,
        Stage::Serving => "STATUS=Ready to accept connections\nREADY=1\n",
        Stage::Stopping => "STATUS=Shutting down\nSTOPPING=1\n",
    };
    let send = |socket: UnixDatagram| socket.send_to_addr(news.as_bytes(), supervisor);
    if let Err(error) = UnixDatagram::unbound().and_then(send) {
        log::warn!("Cannot notify systemd: {error}");
    }
}

/// The shutdown that a signal asked for was refused.
pub fn cancel_shutdown() {
    let mut current = STAGE.lock().expect("a panic aborts");
    if *current == Stage::ShutdownRequested {
        *current = Stage::Serving;
    }
}

pub fn check(settings: &Settings) -> anyhow::Result<()> {
    ensure!(settings.supervised != Supervised::Upstart, "supervised: upstart is not supported");
    Ok(())
}

/// Detaches if the settings say so, which only a process with one thread may do.
pub fn start(settings: &Settings) -> anyhow::Result<Option<PidFile>> {
    if settings.supervised != Supervised::No {
        match notify_socket().context("cannot use NOTIFY_SOCKET")? {
            Some(socket) => drop(SUPERVISOR.set(socket)),
            None if settings.supervised == Supervised::Auto => {}
            None => log::warn!("systemd supervision requested, but NOTIFY_SOCKET is not set"),
        }
    }
    // A supervisor follows the process that it started.
    let detaches = settings.daemonize && SUPERVISOR.get().is_none();
    if detaches {
        let (keep_directory, keep_streams) = (true, false);
        nix::unistd::daemon(keep_directory, keep_streams).context("cannot daemonize")?;
    }
    let path = settings.pidfile.as_deref().or(detaches.then_some(Path::new(DAEMON_PIDFILE)));
    Ok(path.and_then(|path| {
        let warn = |error: &_| log::warn!("Cannot write pidfile {}: {error}", path.display());
        PidFile::write(path).inspect_err(warn).ok()
    }))
}

fn notify_socket() -> io::Result<Option<SocketAddr>> {
    let Some(name) = env::var_os("NOTIFY_SOCKET") else { return Ok(None) };
    match name.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name).map(Some),
        None => SocketAddr::from_pathname(name).map(Some),
    }
}

/// Removed when it is dropped.
pub struct PidFile(PathBuf);

impl PidFile {
    fn write(path: &Path) -> io::Result<Self> {
        fs::write(path, format!("{}\n", std::process::id()))?;
        path::absolute(path).map(PidFile)
    }
}

impl Drop for PidFile {
    fn drop(&mut self) {
        fs::remove_file(&self.0).ok();
    }
}
