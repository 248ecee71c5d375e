//! Shares a core between requests and background work, through two of glommio's task queues.
//!
//! The executor is entered only while background work is due, so requests alone pay nothing for it.
//! The task for requests sleeps in the socket ring and not in the executor, because the ring's
//! deferred work is done only there.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use glommio::sync::Semaphore;
use glommio::{Latency, Shares, executor, spawn_local_into};

use crate::cores::Core;
use crate::net::Backend;

/// Requests have 1000, so background work gets a third of a busy core.
const BACKGROUND_SHARES: usize = 500;

/// glommio lets a queue catch up with all the time that the other has taken, which after a long
/// script is seconds. These two bound what either side waits: in steps, and in milliseconds.
const MAX_STEPS_IN_A_ROW: u32 = 4;
const MAX_BACKGROUND_WAIT_MS: u64 = 2;

struct Tasks<B> {
    core: RefCell<Core<B>>,
    /// Starts the background task, which then runs while `is_stepping`.
    start: Semaphore,
    is_stepping: Cell<bool>,
    steps_since_turn: Cell<u32>,
    /// In milliseconds since the Unix epoch.
    last_step_at: Cell<i64>,
    /// Signalled after a step, if `awaits_step`.
    stepped: Semaphore,
    awaits_step: Cell<bool>,
}

/// Runs on the executor's default queue, for as long as the process lives.
pub async fn serve<B: Backend + 'static>(core: Core<B>) -> ! {
    let tasks = Rc::new(Tasks {
        core: RefCell::new(core),
        start: Semaphore::new(0),
        is_stepping: Cell::new(false),
        steps_since_turn: Cell::new(0),
        last_step_at: Cell::new(0),
        stepped: Semaphore::new(0),
        awaits_step: Cell::new(false),
    });
    let shares = Shares::Static(BACKGROUND_SHARES);
    let queue = executor().create_task_queue(shares, Latency::NotImportant, "background");
    let _task = spawn_local_into(tasks.clone().run_background(), queue).expect("the queue exists");
    loop {
        let is_busy = tasks.serve_until_background_is_due();
        tasks.yield_to_background(is_busy).await;
        tasks.core.borrow_mut().send_and_wait();
    }
}

impl<B: Backend> Tasks<B> {
    /// Returns whether the last turn had work.
    fn serve_until_background_is_due(&self) -> bool {
        let core = &mut *self.core.borrow_mut();
        loop {
            let had_work = core.turn();
            if core.engine.is_background_due() {
                return had_work;
            }
            core.send_and_wait();
        }
    }

    /// A busy core leaves it to the shares whether a step comes next. Any other waits for one.
    async fn yield_to_background(&self, is_busy: bool) {
        self.steps_since_turn.set(0);
        let waited = self.core.borrow().engine.clock().abs_diff(self.last_step_at.get());
        if !self.is_stepping.replace(true) {
            self.start.signal(1);
        } else if is_busy && waited < MAX_BACKGROUND_WAIT_MS {
            return executor().yield_task_queue_now().await;
        }
        self.awaits_step.set(true);
        self.stepped.acquire(1).await.expect("it is never closed");
    }

    async fn run_background(self: Rc<Self>) {
        loop {
            self.start.acquire(1).await.expect("it is never closed");
            while self.step() {
                executor().yield_task_queue_now().await;
            }
            self.is_stepping.set(false);
        }
    }

    /// Returns whether another step may follow.
    fn step(&self) -> bool {
        let core = &mut *self.core.borrow_mut();
        core.background_step();
        self.last_step_at.set(core.engine.clock());
        self.steps_since_turn.update(|steps| steps + 1);
        if self.awaits_step.take() {
            self.stepped.signal(1);
        }
        core.engine.is_background_due() && self.steps_since_turn.get() < MAX_STEPS_IN_A_ROW
    }
}
