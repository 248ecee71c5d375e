//! A platform with a clock that stands still, files in memory and no network.

use std::collections::{HashMap, HashSet, VecDeque};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use darter_base::{Device, Exchange, ExchangeError, Peer, Platform, Process};
use darter_sequencer::ShardId;
use fastrand::Rng;

pub struct World {
    /// In milliseconds since the Unix epoch.
    pub clock: AtomicI64,
    /// How far each reading moves the clock.
    pub drift: AtomicI64,
    pub rng: Mutex<Rng>,
    pub files: Mutex<HashMap<PathBuf, Vec<u8>>>,
    /// The descriptors whose other end is closed.
    pub hung_up: Mutex<HashSet<i32>>,
    /// Offloaded work, which is done when the simulation gets round to it.
    pub offloaded: Mutex<VecDeque<Box<dyn FnOnce() + Send>>>,
    /// The parked cores that have been sent a message, each with the real time of that.
    pub wake_ups: Mutex<Vec<(ShardId, Instant)>>,
}

impl World {
    pub fn new(seed: u64) -> World {
        World {
            clock: AtomicI64::new(crate::START_MS),
            drift: AtomicI64::new(0),
            rng: Rng::with_seed(seed).into(),
            files: Mutex::default(),
            hung_up: Mutex::default(),
            offloaded: Mutex::default(),
            wake_ups: Mutex::default(),
        }
    }

    pub fn take_wake_ups(&self) -> Vec<(ShardId, Instant)> {
        self.wake_ups.lock().expect("a panic aborts").drain(..).collect()
    }
}

impl Platform for World {
    fn now_us(&self) -> i64 {
        self.clock.fetch_add(self.drift.load(Ordering::Relaxed), Ordering::Relaxed) * 1000
    }

    fn ticks_ns(&self) -> u64 {
        self.clock.load(Ordering::Relaxed) as u64 * 1_000_000
    }

    fn sleep(&self, time: Duration) {
        self.clock.fetch_add(time.as_millis() as i64, Ordering::Relaxed);
    }

    fn fill_random(&self, bytes: &mut [u8]) {
        self.rng.lock().expect("a panic aborts").fill(bytes);
    }

    fn read_file(&self, path: &Path) -> io::Result<Vec<u8>> {
        let files = self.files.lock().expect("a panic aborts");
        files.get(path).cloned().ok_or(io::ErrorKind::NotFound.into())
    }

    fn replace_file(&self, path: &Path, contents: &[u8]) -> io::Result<()> {
        self.files.lock().expect("a panic aborts").insert(path.into(), contents.into());
        Ok(())
    }

    fn exchange(&self, _: Exchange) -> Result<Vec<Vec<u8>>, ExchangeError> {
        Err(ExchangeError::Writing)
    }

    fn offload(&self, _: Device, work: Box<dyn FnOnce() + Send>) {
        self.offloaded.lock().expect("a panic aborts").push_back(work);
    }

    fn process(&self) -> Process {
        Process::default()
    }

    fn has_hung_up(&self, peer: &Peer) -> bool {
        self.hung_up.lock().expect("a panic aborts").contains(&peer.descriptor)
    }

    fn wake(&self, core: ShardId) {
        self.wake_ups.lock().expect("a panic aborts").push((core, Instant::now()));
    }

    fn dispose(&self, _: Box<dyn Send>) {}

    fn shut_down(&self) {}
}
