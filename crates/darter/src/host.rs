//! The real world, as the engine sees it.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};
use std::{io, thread};

use darter_base::{Device, Exchange, ExchangeError, Peer, Platform, Process, Veto};
use darter_config::Settings;
use darter_sequencer::ShardId;
use nix::time::ClockId;

use crate::lazyfree::LazyFree;
use crate::migration::Targets;
use crate::net::{Inboxes, hangup};
use crate::offload::{Work, Workers};
use crate::tls::Tls;
use crate::{atomic_file, heap, reconfigure, system};

pub struct Host {
    inboxes: Arc<Inboxes>,
    tls: Arc<Tls>,
    lazyfree: LazyFree,
    workers: Workers,
    targets: Arc<Targets>,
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
    pub fn start(inboxes: Arc<Inboxes>, tls: Arc<Tls>) -> io::Result<(Host, Stop)> {
        let (stopper, stop) = mpsc::channel();
        let cores = inboxes.len();
        let lazyfree = LazyFree::start()?;
        let targets = Arc::new(Targets::new(tls.clone()));
        let workers = Workers::start(targets.clone())?;
        let prefault = move || darter_store::prefault_huge_pages(cores);
        thread::Builder::new().name("huge-pages".into()).spawn(prefault)?;
        let all = inboxes.clone();
        let wake_all = move || (0..cores).for_each(|core| all.of(ShardId::new(core)).wake());
        darter_store::compact_pools_on_demand(wake_all);
        let (stopper, started) = (Stopper(stopper), Instant::now());
        Ok((Host { inboxes, tls, lazyfree, workers, targets, stopper, started }, Stop(stop)))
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

    /// Cores ask a few times a turn, and this takes a third of the instructions of `SystemTime`.
    fn now_ms(&self) -> i64 {
        let now = ClockId::CLOCK_REALTIME.now().expect("the kernel has a clock");
        now.tv_sec() * 1000 + now.tv_nsec() / 1_000_000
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
        atomic_file::replace_file(path, contents)
    }

    fn exchange(&self, exchange: Exchange) -> Result<Vec<Vec<u8>>, ExchangeError> {
        self.targets.exchange(&exchange)
    }

    fn kept_connections(&self) -> usize {
        self.targets.idle_count()
    }

    fn offload(&self, device: Device, work: Work) {
        self.workers.submit(device, work);
    }

    fn process(&self) -> Process {
        system::process()
    }

    fn has_hung_up(&self, peer: &Peer) -> bool {
        hangup::has_hung_up(peer.descriptor)
    }

    fn reconfigure(&self, old: &Settings, new: &Settings) -> Result<(), Veto> {
        reconfigure::admit_more_clients(old, new, self.inboxes.len())?;
        reconfigure::apply(&self.tls, old, new)
    }

    fn wake(&self, core: ShardId) {
        self.inboxes.of(core).wake();
    }

    fn dispose(&self, garbage: Box<dyn Send>) {
        self.lazyfree.dispose(garbage);
    }

    fn heap_bytes(&self) -> usize {
        heap::bytes() + darter_store::block_bytes()
    }

    fn thread_heap_bytes(&self) -> isize {
        heap::thread_bytes() + darter_store::thread_block_bytes()
    }

    fn trim_heap(&self) {
        heap::collect();
        self.lazyfree.purge();
    }

    fn heap_gaps(&self, tolerated: usize) -> usize {
        let measure = || {
            let before = heap::bytes() + darter_store::resident_slab_bytes();
            let resident = system::anonymous_bytes().unwrap_or(0);
            // Whatever was allocated or freed meanwhile must not pass for a gap.
            resident.saturating_sub(before.max(heap::bytes() + darter_store::resident_slab_bytes()))
        };
        match measure() {
            gaps if gaps <= tolerated => gaps,
            _ => {
                heap::purge_small();
                measure()
            }
        }
    }

    fn pool_gaps(&self) -> usize {
        darter_store::pool_gap_bytes()
    }

    fn shut_down(&self) {
        self.stopper.stop();
    }
}
