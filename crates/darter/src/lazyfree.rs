//! The thread that frees large values and hands the heap's unused pages to the kernel.

use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::Thread;
use std::time::{Duration, Instant};
use std::{io, thread};

use crate::heap;

/// Freeing this many bytes is worth a purge.
const PURGE_THRESHOLD: isize = 1 << 20;

/// The shortest time between two purges, since each costs a busy server the pages that it was about to
/// reuse.
const PURGE_GAP: Duration = Duration::from_millis(400);

/// How long the pages of large blocks that were freed on other threads stay resident for reuse.
const SPARE_LIFE: Duration = Duration::from_secs(1);

enum Task {
    Drop(Box<dyn Send>),
    Purge,
}

pub struct LazyFree {
    tasks: Sender<Task>,
    thread: Thread,
}

impl LazyFree {
    pub fn start() -> io::Result<Self> {
        let (tasks, queue) = mpsc::channel();
        let started = thread::Builder::new().name("lazyfree".into()).spawn(move || run(&queue))?;
        Ok(LazyFree { tasks, thread: started.thread().clone() })
    }

    pub fn dispose(&self, garbage: Box<dyn Send>) {
        self.send(Task::Drop(garbage));
    }

    pub fn purge(&self) {
        self.send(Task::Purge);
    }

    fn send(&self, task: Task) {
        self.tasks.send(task).ok();
        self.thread.unpark();
    }
}

fn run(queue: &Receiver<Task>) -> ! {
    let (mut purged_bytes, mut allowed_at, mut due) = (0, Instant::now(), None::<Instant>);
    loop {
        match queue.try_recv() {
            Ok(Task::Drop(garbage)) => drop(garbage),
            Ok(Task::Purge) => due = Some(allowed_at),
            Err(_) => match due {
                Some(due) => thread::park_timeout(due.saturating_duration_since(Instant::now())),
                None if heap::watch_spare() => due = Some(Instant::now() + SPARE_LIFE),
                None => thread::park(),
            },
        }
        if purged_bytes - heap::thread_bytes() >= PURGE_THRESHOLD {
            due = Some(allowed_at);
        }
        if due.take_if(|due| *due <= Instant::now()).is_some() {
            heap::purge();
            (purged_bytes, allowed_at) = (heap::thread_bytes(), Instant::now() + PURGE_GAP);
        }
    }
}
