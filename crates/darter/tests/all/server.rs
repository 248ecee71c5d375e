//! Starts and stops a server in a folder of its own.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::client::{Client, connect};

/// How long anything may take before it counts as hung.
pub const TIMEOUT: Duration = Duration::from_secs(60);

/// Stands in the arguments for a second free port.
pub const SECOND_PORT: &str = "<second port>";

pub const READY: &str = "Ready to accept connections";

/// `auto` is io_uring wherever the kernel allows it.
const BACKENDS: [&str; 2] = ["auto", "epoll"];

pub fn binary() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_darter"));
    command.env_remove("NOTIFY_SOCKET");
    command
}

/// Runs `test` against a server on each back end.
pub fn on_both(arguments: &[&str], test: impl Fn(&mut Darter)) {
    for backend in BACKENDS {
        println!("io-backend {backend}");
        test(&mut Darter::start(&[&["--io-backend", backend], arguments].concat()));
    }
}

#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < TIMEOUT, "gave up waiting");
        thread::sleep(Duration::from_millis(5));
    }
}

pub struct Darter {
    pub port: u16,
    pub second_port: u16,
    pub child: Child,
    folder: TempDir,
}

impl Darter {
    pub fn start(arguments: &[&str]) -> Self {
        Self::start_with(arguments, |_| {})
    }

    /// It has 4 threads and saves nothing, unless `arguments` say otherwise.
    pub fn start_with(arguments: &[&str], prepare: impl Fn(&mut Command)) -> Self {
        Self::launch(arguments, prepare, READY)
    }

    /// Returns once the log holds `milestone`.
    pub fn launch(arguments: &[&str], prepare: impl Fn(&mut Command), milestone: &str) -> Self {
        loop {
            let mut darter = Self::spawn(arguments, &prepare);
            let has_failed =
                |child: &mut Child| child.try_wait().unwrap().is_some_and(|it| !it.success());
            wait_until(|| has_failed(&mut darter.child) || darter.log().contains(milestone));
            match darter.log() {
                log if log.contains(milestone) => return darter,
                // Something else took a port after it was found free.
                log => assert!(log.contains("address in use"), "the server did not start"),
            }
        }
    }

    fn spawn(arguments: &[&str], prepare: impl Fn(&mut Command)) -> Self {
        let free = [(); 2].map(|()| TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap());
        let [port, second_port] = free.map(|listener| listener.local_addr().unwrap().port());
        let (folder, mut command) = (tempfile::tempdir().unwrap(), binary());
        let log =
            File::options().append(true).create(true).open(folder.path().join("log")).unwrap();
        command
            .args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--save", ""])
            .args(["--threads", "4", "--pin-cores", "no"])
            .args(arguments.iter().map(|it| it.replace(SECOND_PORT, &second_port.to_string())))
            .current_dir(&folder)
            .stdout(log.try_clone().unwrap())
            .stderr(log);
        prepare(&mut command);
        Darter { port, second_port, child: command.spawn().unwrap(), folder }
    }

    pub fn client(&self) -> Client {
        Client::new(connect(self.port))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    pub fn exit_status(&mut self) -> ExitStatus {
        wait_until(|| self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }
}

impl Drop for Darter {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        if thread::panicking() {
            println!("{}", self.log());
        }
    }
}
