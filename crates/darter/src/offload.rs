//! The threads that wait for files and for other servers on behalf of commands.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{io, thread};

use darter_base::Device;

use crate::migration::Targets;

/// How often MIGRATE's idle connections are looked for.
const IDLE_CHECK_PERIOD: Duration = Duration::from_secs(1);

pub type Work = Box<dyn FnOnce() + Send>;

pub struct Workers {
    /// To the one thread for files.
    disk: Sender<Work>,
    /// To the threads for MIGRATE, which are started as needed so that a silent target holds up no
    /// other. Each exchange holds a shard, which bounds their number.
    network: Sender<Work>,
    pool: Arc<Pool>,
}

struct Pool {
    queue: Mutex<Receiver<Work>>,
    /// The threads that no work has been promised to.
    idle: AtomicUsize,
}

impl Workers {
    pub fn start(targets: Arc<Targets>) -> io::Result<Self> {
        let (disk, files) = mpsc::channel();
        thread::Builder::new()
            .name("offload".into())
            .spawn(move || serve_disk(&files, &targets))?;
        let (network, queue) = mpsc::channel();
        let pool = Arc::new(Pool { queue: Mutex::new(queue), idle: AtomicUsize::new(0) });
        Ok(Workers { disk, network, pool })
    }

    pub fn submit(&self, device: Device, work: Work) {
        let has_own_thread = device == Device::Network && self.reserve_thread();
        if has_own_thread { &self.network } else { &self.disk }.send(work).ok();
    }

    fn reserve_thread(&self) -> bool {
        let pool = self.pool.clone();
        pool.idle.fetch_update(SeqCst, SeqCst, |idle| idle.checked_sub(1)).is_ok()
            || thread::Builder::new().name("migrate".into()).spawn(move || pool.serve()).is_ok()
    }
}

impl Pool {
    fn serve(&self) {
        while let Some(work) = self.next() {
            work();
            self.idle.fetch_add(1, SeqCst);
        }
    }

    fn next(&self) -> Option<Work> {
        self.queue.lock().expect("a panic aborts").recv().ok()
    }
}

fn serve_disk(queue: &Receiver<Work>, targets: &Targets) {
    loop {
        match queue.recv_timeout(IDLE_CHECK_PERIOD) {
            Ok(work) => work(),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        targets.close_idle();
    }
}
