//! The thread that frees large values and hands the heap's unused pages to the kernel.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};
use std::{io, thread};

use crate::heap;

/// Freeing this many bytes is worth a purge.
const PURGE_THRESHOLD: isize = 1 << 20;

/// The shortest time between two purges, since each costs a busy server the pages that it was about to
/// reuse.
const PURGE_GAP: Duration = Duration::from_millis(400);

enum Task {
    Drop(Box<dyn Send>),
    Purge,
}

pub struct LazyFree(Sender<Task>);

impl LazyFree {
    pub fn start() -> io::Result<Self> {
        let (sender, tasks) = mpsc::channel();
        thread::Builder::new().name("lazyfree".into()).spawn(move || run(&tasks))?;
        Ok(LazyFree(sender))
    }

    pub fn dispose(&self, garbage: Box<dyn Send>) {
        self.0.send(Task::Drop(garbage)).ok();
    }

    pub fn purge(&self) {
        self.0.send(Task::Purge).ok();
    }
}

fn run(tasks: &Receiver<Task>) {
    let (mut purged_at, mut allowed_at, mut is_wanted) = (0, Instant::now(), false);
    loop {
        let wait = allowed_at.saturating_duration_since(Instant::now());
        match tasks.recv_timeout(if is_wanted { wait } else { Duration::MAX }) {
            Ok(Task::Drop(garbage)) => drop(garbage),
            Ok(Task::Purge) => is_wanted = true,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        is_wanted |= purged_at - heap::thread_bytes() >= PURGE_THRESHOLD;
        if is_wanted && Instant::now() >= allowed_at {
            heap::purge();
            (purged_at, is_wanted) = (heap::thread_bytes(), false);
            allowed_at = Instant::now() + PURGE_GAP;
        }
    }
}
