//! Parallel tasks: work that takes one place in the order, like a barrier task, and that every shard
//! does its share of on its own core.

use std::sync::Arc;

use darter_commands::Result;
use darter_commands::spec::{Reach, Scatter};
use darter_resp::{Args, Reply};
use darter_sequencer::{Sequence, ShardId, ShardSet};

use super::barrier::Task;
use super::call::Call;
use super::mail::Message;
use super::row::{Action, Row};
use super::server::Server;

pub trait ParallelTask: Send + Sync {
    /// The shards that have a share, the first shard among them; and those that the rest needs.
    fn shards(&self) -> (ShardSet, ShardSet);

    /// Whether it is worth waking other cores for.
    fn is_large(&self) -> bool;

    fn for_each_command(&self, visit: &mut dyn FnMut(&'static Row, Args));

    /// Does the shares of the shards that the call holds.
    fn run_shares(&self, call: &mut Call);

    /// Does what needs several shards at once. Their shares are done.
    fn run_rest(&self, call: &mut Call);

    /// All of it has run.
    fn finish(&self, round: Sequence);
}

/// The two steps of a task's round.
pub static SHARES: Row = Row::internal(Action::AnyCore(shares), |_, _, _| ShardSet::NONE)
    .reaching(Reach::EachShard(Scatter { only: |_| None, merge: |_, _, _| () }));

pub static REST: Row = Row::internal(Action::Server(rest), |_, _, _| ShardSet::NONE);

fn shares(call: &mut Call, _: Args, _: &mut Reply) -> Result {
    call.task.expect("its run has a task").run_shares(call);
    Ok(())
}

fn rest(call: &mut Call, _: Args, _: &mut Reply) -> Result {
    call.task.expect("its run has a task").run_rest(call);
    Ok(())
}

impl Server {
    /// It keeps its order among the barrier tasks.
    pub(crate) fn run_in_parallel(&self, task: Arc<dyn ParallelTask>) {
        self.post(ShardId::new(0), Message::Task(Task::Parallel(task)));
    }
}
