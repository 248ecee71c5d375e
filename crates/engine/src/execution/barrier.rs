//! Barrier tasks: work that any thread can have done at one point of the order, with every shard.
//!
//! Each has a round to itself, whose number is thus an exact position in both the data and the write log.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};

use darter_sequencer::ShardId;

use super::call::Call;
use super::mail::Message;
use super::parallel::ParallelTask;
use super::row::{Action, Row};
use super::server::Server;

pub type BarrierTask = Box<dyn FnOnce(&mut Call) + Send>;

/// Runs the oldest task, in a round that has nothing else.
pub static NEXT_BARRIER_TASK: Row = Row::internal(
    Action::Server(|call, _, _| {
        call.core.barrier_tasks.placed.pop_front().expect("each has a round")(call);
        Ok(())
    }),
    |core, _, _| core.server.all_shards(),
);

pub enum Task {
    Barrier(BarrierTask),
    Parallel(Arc<dyn ParallelTask>),
}

#[derive(Default)]
pub struct BarrierTasks {
    pub waiting: VecDeque<Task>,
    /// Those that have a place in the order.
    placed: VecDeque<BarrierTask>,
}

impl BarrierTasks {
    /// Keeps a task for the round that is being started.
    pub fn place(&mut self, task: BarrierTask) {
        self.placed.push_back(task);
    }
}

impl Server {
    /// Tasks run on the first core, in the order sent. No core may wait for the outcome.
    pub(crate) fn barrier<R: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Call) -> R + Send + 'static,
    ) -> Receiver<R> {
        let (sender, outcome) = mpsc::channel();
        let task = Box::new(move |call: &mut Call| drop(sender.send(work(call))));
        self.post(ShardId::new(0), Message::Task(Task::Barrier(task)));
        outcome
    }

    /// Runs `work` after every request that any core has admitted so far. A core may have admitted
    /// writes before it saw a pause that a barrier task began, and they come later in the order than that.
    pub(crate) fn after_admitted(&self, work: impl FnOnce(&mut Call) + Send + 'static) {
        self.after_admitted_from(0, Box::new(work));
    }

    fn after_admitted_from(&self, core: usize, work: BarrierTask) {
        let task = move |call: &mut Call| match core + 1 {
            next if next < call.core.server.shard_count() => {
                call.core.server.after_admitted_from(next, work)
            }
            _ => work(call),
        };
        self.post(ShardId::new(core), Message::Task(Task::Barrier(Box::new(task))));
    }
}
