//! The real world, as the engine sees it.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};
use std::{io, thread};

use darter_config::Settings;
use darter_engine::{Link, Platform, Process, ShardId, Veto};

use crate::net::Doors;
use crate::tls::Tls;
use crate::{reconfigure, system};

pub struct Host {
    doors: Arc<Doors>,
    tls: Arc<Tls>,
    garbage: Sender<Box<dyn Send>>,
    stopper: Stopper,
    started: Instant,
}

/// Asks the process to end.
#[derive(Clone)]
pub struct Stopper(Sender<anyhow::Result<()>>);

impl Stopper {
    pub fn stop(&self) {
        self.0.send(Ok(())).ok();
    }

    pub fn fail(&self, error: anyhow::Error) {
        self.0.send(Err(error)).ok();
    }
}

/// The main thread's end of [`Stopper`].
pub struct Stop(Receiver<anyhow::Result<()>>);

impl Stop {
    pub fn wait(&self) -> anyhow::Result<()> {
        self.0.recv()?
    }
}

impl Host {
    /// Starts the threads that take slow work off the cores.
    pub fn start(doors: Arc<Doors>, tls: Arc<Tls>) -> io::Result<(Host, Stop)> {
        let ((garbage, bin), (stopper, stop)) = (mpsc::channel(), mpsc::channel());
        let cores = doors.len();
        thread::Builder::new().name("lazyfree".into()).spawn(move || bin.iter().for_each(drop))?;
        let stock = move || darter_store::stock_huge_pages(cores);
        thread::Builder::new().name("huge-pages".into()).spawn(stock)?;
        Ok((
            Host { doors, tls, garbage, stopper: Stopper(stopper), started: Instant::now() },
            Stop(stop),
        ))
    }

    pub fn stopper(&self) -> Stopper {
        self.stopper.clone()
    }
}

pub fn now_us() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_micros() as i64)
}

impl Platform for Host {
    fn now_us(&self) -> i64 {
        now_us()
    }

    fn ticks_ns(&self) -> u64 {
        self.started.elapsed().as_nanos() as u64
    }

    fn sleep(&self, time: Duration) {
        thread::sleep(time);
    }

    fn fill_random(&self, bytes: &mut [u8]) {
        getrandom::fill(bytes).expect("the kernel has random bytes");
    }

    fn read_file(&self, path: &Path) -> io::Result<Vec<u8>> {
        std::fs::read(path)
    }

    fn replace_file(&self, path: &Path, contents: &[u8]) -> io::Result<()> {
        system::replace_file(path, contents)
    }

    fn connect(&self, host: &str, port: u16, timeout: Duration) -> io::Result<Box<dyn Link>> {
        self.tls.secure(system::connect(host, port, timeout)?)
    }

    fn process(&self) -> Process {
        system::process()
    }

    fn reconfigure(&self, old: &Settings, new: &Settings) -> Result<(), Veto> {
        reconfigure::apply(&self.tls, old, new)
    }

    fn wake(&self, core: ShardId) {
        self.doors.of(core).ring();
    }

    fn dispose(&self, garbage: Box<dyn Send>) {
        self.garbage.send(garbage).ok();
    }

    fn shut_down(&self) {
        self.stopper.stop();
    }
}
