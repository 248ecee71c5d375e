//! What a round asks of one shard, and what comes back in the same buffers.

use std::borrow::Cow;
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use darter_base::recycle;
use darter_commands::keyspace::Journal;
use darter_commands::spec::{Flag, Reach};
use darter_memory::Meter;
use darter_observers::{Position, Waiter};
use darter_resp::{Args, Mark, Reply};
use darter_sequencer::{Moment, Sequence, ShardId, Ticket};
use darter_write_log::LogMode;

use super::call::{Call, OtherClients};
use super::core::Core;
use super::lookahead::Lookahead;
use super::plan::{Op, Plan, Step};
use super::row::Row;
use super::shard::HeldShards;
use super::summary::ShardSummary;

#[derive(Default)]
pub struct Batch {
    pub origin: ShardId,
    pub shard: ShardId,
    pub ticket: Ticket,
    /// Whether the shard is to send itself to the origin afterwards.
    pub lends: bool,
    /// Whether it may run for long, as a script may, and so has to run on its shard's own core.
    pub stays_home: bool,
    /// Whether the shard is to send a summary of itself as the ops leave it, and that summary.
    pub wants_summary: bool,
    pub summary: Option<Box<ShardSummary>>,
    /// Whether its round has no other batch.
    pub is_alone: bool,
    pub round: usize,
    pub ops: Vec<Op>,
    pub replies: Reply,
    /// The callers that have blocked.
    pub waiters: Vec<Arc<Waiter>>,
    pub journal: Journal,
    pub log_mode: LogMode,
    /// The shard's last write before the batch ran, and after.
    pub previous_write: Sequence,
    pub last_write: Sequence,
    pub moment: Moment,
    /// What its buffers held when it was last cleared, in bytes.
    pub kept_bytes: usize,
    meter: Meter,
    plan: Option<Arc<Plan>>,
    /// Where each op's reply and write log entries end.
    ends: Vec<(Mark, usize)>,
}

impl Batch {
    pub fn new(origin: ShardId, shard: ShardId, meter: Meter) -> Self {
        Batch { origin, shard, meter, ..Batch::default() }
    }

    pub fn address(&mut self, round: usize, plan: Arc<Plan>, moment: Moment) {
        self.round = round;
        self.plan = Some(plan);
        self.moment = moment;
    }

    /// Whether any request of its round can change the data.
    #[cold]
    pub fn may_write(&self) -> bool {
        let writes = |step: &Step| step.row.may_grow || step.row.has(Flag::Write);
        self.plan
            .as_ref()
            .is_some_and(|plan| plan.steps.iter().any(writes) || plan.task().is_some())
    }

    pub fn run(&mut self, core: &mut Core, held: &mut HeldShards, others: &mut dyn OtherClients) {
        let plan = self.plan.take().expect("a batch is addressed before it is sent");
        let state = held.state(self.shard);
        state.next_ticket.advance();
        self.moment = state.time_floor.raise(self.moment);
        self.log_mode = state.log_mode;
        self.previous_write = state.last_write;
        if !self.ops.is_empty() {
            self.run_ops(&plan, core, held, others);
        }
        if self.wants_summary {
            let (store, state) = held.store_and_state(self.shard);
            core.server.ledger.note(self.shard, store);
            self.summary = Some(ShardSummary::of(store, state).into());
        }
        let may_write = self.lends || !self.journal.is_empty();
        self.last_write = if may_write { self.moment.sequence } else { self.previous_write };
        held.state(self.shard).last_write = self.last_write;
    }

    fn run_ops(
        &mut self,
        plan: &Plan,
        core: &mut Core,
        held: &mut HeldShards,
        others: &mut dyn OtherClients,
    ) {
        core.read_clock();
        core.used_shards.all |= self.shard;
        core.server.telemetry.cores[self.shard.index()].served.add(self.ops.len() as u64);
        mem::swap(&mut core.effects.journal, &mut self.journal);
        let mut call = Call::new(core, held, others, &plan.step(self.ops[0]).1.caller, self.moment);
        call.ends_round = self.is_alone;
        call.catch_up_with_clock();
        let (mut lookahead, mut last_run) = (Lookahead::default(), u32::MAX);
        for (index, op) in self.ops.iter().enumerate() {
            call.core.effects.prefetch_hint = lookahead.advance(plan, &self.ops, index, call.held);
            let (step, run) = plan.step(*op);
            if mem::replace(&mut last_run, step.run) != step.run {
                call.core.effects.journal.input = run.input.shared();
                call.output_start = self.replies.len();
                call.admit_as(run);
            }
            call.caller = Cow::Borrowed(&run.caller);
            call.core.outbox.position =
                Position { round: self.moment.sequence, request: op.step, part: op.part + 1 };
            self.replies.set_protocol(run.caller.protocol);
            let (start, request) =
                (self.replies.mark(), Args::new(run.input.bytes(), plan.spans(step)));
            match op.part {
                0 => call.perform(step.row, request, &mut self.replies),
                part => run_part(&mut call, step.row, request, part as usize, &mut self.replies),
            }
            call.limit_output(&mut self.replies, start);
            self.replies.share_if_long(start);
            self.ends.push((self.replies.mark(), call.core.effects.journal.len()));
        }
        self.moment = call.moment;
        self.waiters = mem::take(&mut call.new_waiters);
        call.finish();
        mem::swap(&mut core.effects.journal, &mut self.journal);
        self.measure();
    }

    /// Where an op's reply is in `replies`, and its entries in `journal`.
    #[inline]
    pub fn outcome(&self, index: u32) -> (Range<Mark>, Range<usize>) {
        let index = index as usize;
        let start = index.checked_sub(1).map_or_else(Default::default, |before| self.ends[before]);
        let end = self.ends[index];
        (start.0..end.0, start.1..end.1)
    }

    /// Takes back what routing has put in.
    #[inline]
    pub fn unroute(&mut self) {
        self.ops.clear();
        self.stays_home = false;
        self.wants_summary = false;
    }

    pub fn clear(&mut self) {
        self.unroute();
        self.ends.clear();
        self.summary = None;
        self.journal.truncate(0);
        recycle(&mut self.replies);
        self.kept_bytes = self.measure();
    }

    /// Tells the ledger the size of its buffers, and returns that.
    fn measure(&mut self) -> usize {
        let lists = self.ops.capacity() * size_of::<Op>()
            + self.ends.capacity() * size_of::<(Mark, usize)>();
        self.meter.set(lists + self.replies.capacity() + self.journal.capacity());
        self.meter.bytes()
    }
}

/// Runs one [`Op::part`] of a request. The first stands for the whole in the statistics.
fn run_part(call: &mut Call, row: &'static Row, request: Args, part: usize, reply: &mut Reply) {
    match row.spec.reach {
        Reach::EachShard(_) if part == 1 => call.perform(row, request, reply),
        Reach::EachShard(_) => call.perform_part(row, request, reply),
        _ => {
            call.perform_part(row, row.part(request, part, &mut Default::default()), reply);
            call.core.stats.command(row.id).calls.add((part == 1).into());
        }
    }
}
