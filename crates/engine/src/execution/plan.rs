//! A round's requests, which its core and its shards read together.

use std::ops::Range;
use std::sync::Arc;

use darter_base::Caller;
use darter_commands::spec::{Flag, Flags};
use darter_connection::Taken;
use darter_resp::{Args, Span};
use darter_sequencer::ShardSet;

use super::parallel::ParallelTask;
use super::row::Row;
use super::transaction::Transaction;

#[derive(Default)]
pub struct Plan {
    pub runs: Vec<Run>,
    pub steps: Vec<Step>,
    pub spans: Vec<Span>,
}

/// Consecutive requests of one connection.
pub struct Run {
    pub caller: Caller,
    pub terms: Terms,
    pub input: Taken,
    pub steps: Range<usize>,
    /// The transaction that its last request runs.
    pub transaction: Option<Box<Transaction>>,
    /// The task that a run of the server's own is for.
    pub task: Option<Arc<dyn ParallelTask>>,
    /// Whether its replies go through the reorder buffer.
    pub is_listener: bool,
}

/// The state of the server under which requests were admitted.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    pub is_paused: bool,
    pub is_replica: bool,
}

/// One request.
pub struct Step {
    pub row: &'static Row,
    pub shards: ShardSet,
    pub spans: Range<u32>,
    pub run: u32,
}

/// A step, or the part of one that concerns a single key or shard.
#[derive(Clone, Copy)]
pub struct Op {
    pub step: u32,
    /// The position of that key, or one more than the index of that shard; 0 for the whole step.
    pub part: u32,
}

impl Plan {
    /// Adds a step, with the spans from `first_span` on, to the run being read.
    #[inline]
    pub fn add_step(&mut self, row: &'static Row, shards: ShardSet, first_span: usize) {
        let (spans, run) = (first_span as u32..self.spans.len() as u32, self.runs.len() as u32);
        self.steps.push(Step { row, shards, spans, run });
    }

    /// Also drops the spans that no step is left for.
    pub fn drop_steps_from(&mut self, first: usize) {
        self.steps.truncate(first);
        self.spans.truncate(self.steps.last().map_or(0, |step| step.spans.end as usize));
    }

    /// A round with a task has nothing else.
    #[inline]
    pub fn task(&self) -> Option<&dyn ParallelTask> {
        self.runs.first()?.task.as_deref()
    }

    #[inline]
    pub fn step(&self, op: Op) -> (&Step, &Run) {
        let step = &self.steps[op.step as usize];
        (step, &self.runs[step.run as usize])
    }

    /// The size of its lists.
    #[inline]
    pub fn heap_bytes(&self) -> usize {
        self.runs.capacity() * size_of::<Run>()
            + self.steps.capacity() * size_of::<Step>()
            + self.spans.capacity() * size_of::<Span>()
    }

    #[inline]
    pub fn spans(&self, step: &Step) -> &[Span] {
        &self.spans[step.spans.start as usize..step.spans.end as usize]
    }

    #[inline]
    pub fn request(&self, step: &Step) -> Args<'_> {
        Args::new(self.runs[step.run as usize].input.bytes(), self.spans(step))
    }
}

impl Run {
    /// Visits the commands that one of its requests runs: those of its transaction or its task, or itself.
    pub fn for_each_command(
        &self,
        row: &'static Row,
        request: Args,
        visit: &mut dyn FnMut(&'static Row, Args),
    ) {
        match (self.transaction_of(row), &self.task) {
            (Some(transaction), _) => {
                transaction.commands().for_each(|(row, request)| visit(row, request))
            }
            (_, Some(task)) => task.for_each_command(visit),
            _ => visit(row, request),
        }
    }

    /// Whether one of its requests may take long.
    pub fn may_be_slow(&self, row: &Row) -> bool {
        self.flags_of(row).has(Flag::ScriptRunner)
            || self.task.as_ref().is_some_and(|it| it.is_large())
    }

    /// The flags of one of its rows, together with those of the rows that that runs.
    pub fn flags_of(&self, row: &Row) -> Flags {
        self.transaction_of(row).map_or(row.spec.flags, |it| it.flags.with(row.spec.flags))
    }

    /// Whether a request that may run on any core has nothing queued that may not.
    pub fn can_leave_core(&self, row: &Row) -> bool {
        self.transaction_of(row).is_none_or(|it| !it.needs_connection)
    }

    fn transaction_of(&self, row: &Row) -> Option<&Transaction> {
        self.transaction.as_deref().filter(|_| row.has(Flag::RunsQueued))
    }
}
