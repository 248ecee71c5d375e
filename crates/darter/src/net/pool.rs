//! Threads that share the costly steps of an acceptor's exchanges.
//!
//! A signature can take milliseconds and cannot be done in parts, so a core that made one would stall
//! its clients. These threads are left to the kernel, which can interrupt them at any point.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::thread;

use crossbeam_queue::SegQueue;
use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::sandbox::{self, Calls};

/// At this much lower a priority, a worker gets a third of a CPU that a core keeps busy.
const NICENESS: i32 = 3;

/// Its owner bounds how many tasks are under way.
pub struct ThreadPool<T> {
    name: &'static str,
    shared: Arc<Shared<T>>,
    tasks: Sender<T>,
    /// The tasks that have been given out and not collected.
    under_way: usize,
    threads: usize,
    max_threads: usize,
}

struct Shared<T> {
    /// Returns the task if there is more to do for it later.
    work: Box<dyn Fn(T) -> Option<T> + Send + Sync>,
    tasks: Mutex<Receiver<T>>,
    results: SegQueue<Option<T>>,
    /// Readable while there are results.
    signal: EventFd,
}

impl<T: Send + 'static> ThreadPool<T> {
    /// Threads start as tasks come to overlap. With a `max_threads` of 0 the caller does the work.
    pub fn new(
        name: &'static str,
        max_threads: usize,
        work: impl Fn(T) -> Option<T> + Send + Sync + 'static,
    ) -> io::Result<Self> {
        if max_threads > 0 {
            // The first check forks, so it is made before the data is loaded.
            sandbox::survives(Calls::SetPriority);
        }
        let (tasks, queue) = mpsc::channel();
        let signal = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        let (work, results) = (Box::new(work), SegQueue::new());
        let shared = Arc::new(Shared { work, tasks: Mutex::new(queue), results, signal });
        Ok(ThreadPool { name, shared, tasks, under_way: 0, threads: 0, max_threads })
    }

    pub fn under_way(&self) -> usize {
        self.under_way
    }

    pub fn submit(&mut self, task: T) {
        self.under_way += 1;
        if self.threads < self.under_way.min(self.max_threads) {
            self.add_thread();
        }
        if self.threads == 0 {
            self.shared.results.push((self.shared.work)(task));
        } else {
            self.tasks.send(task).expect("the queue is shared with this");
        }
    }

    /// Hands back each task that has had its step and is not over.
    pub fn collect(&mut self, mut take_back: impl FnMut(T)) {
        self.shared.signal.read().ok();
        while let Some(result) = self.shared.results.pop() {
            self.under_way -= 1;
            result.into_iter().for_each(&mut take_back);
        }
    }

    fn add_thread(&mut self) {
        let (name, shared) = (format!("{}-{}", self.name, self.threads), self.shared.clone());
        match thread::Builder::new().name(name).spawn(move || shared.serve()) {
            Ok(_) => self.threads += 1,
            Err(error) => {
                log::warn!("Cannot start another thread for {}: {error}", self.name);
                self.max_threads = self.threads;
            }
        }
    }
}

impl<T> AsFd for ThreadPool<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.shared.signal.as_fd()
    }
}

impl<T> Shared<T> {
    fn serve(&self) {
        sandbox::lower_priority(NICENESS);
        let next = || self.tasks.lock().expect("a panic aborts").recv();
        while let Ok(task) = next() {
            self.results.push((self.work)(task));
            self.signal.write(1).expect("the counter is read long before it fills");
        }
    }
}
