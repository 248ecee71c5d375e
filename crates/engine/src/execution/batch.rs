//! What a round asks of one shard, and what comes back in the same buffers.

use std::borrow::Cow;
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use darter_base::recycle;
use darter_commands::keyspace::Journal;
use darter_commands::spec::Flag;
use darter_memory::Meter;
use darter_resp::{Args, Mark, Reply};
use darter_sequencer::{Moment, Sequence, ShardId, Ticket};
use darter_write_log::LogMode;

use super::call::{Call, OtherClients};
use super::core::Core;
use super::lookahead::Lookahead;
use super::plan::{Op, Plan};
use super::shard::HeldShards;

#[derive(Default)]
pub struct Batch {
    pub origin: ShardId,
    pub shard: ShardId,
    pub ticket: Ticket,
    /// Whether the shard is to send itself to the origin afterwards.
    pub lends: bool,
    /// Whether it has a script, which may run for long and so stays on its shard's own core.
    pub has_script: bool,
    /// Whether its round has no other batch.
    pub is_alone: bool,
    pub round: usize,
    pub ops: Vec<Op>,
    pub replies: Reply,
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
        let mut steps = self.plan.iter().flat_map(|plan| &plan.steps);
        steps.any(|step| step.row.may_grow || step.row.has(Flag::Write))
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
        core.server.telemetry.cores[self.shard.index()].served.add(self.ops.len() as u64);
        mem::swap(&mut core.effects.journal, &mut self.journal);
        let mut call = Call::new(core, held, others, &plan.step(self.ops[0]).1.caller, self.moment);
        call.ends_round = self.is_alone;
        call.catch_up_with_clock();
        let (mut lookahead, mut last_run, mut before) = (Lookahead::default(), u32::MAX, 0);
        for (index, op) in self.ops.iter().enumerate() {
            call.core.effects.prefetch_hint = lookahead.advance(plan, &self.ops, index, call.held);
            let (step, run) = plan.step(*op);
            if mem::replace(&mut last_run, step.run) != step.run {
                call.core.effects.journal.input = run.input.shared();
                before = self.replies.len();
                call.admit_as(run.terms);
            }
            call.caller = Cow::Borrowed(&run.caller);
            self.replies.set_protocol(run.caller.protocol);
            let (start, input, spans) = (self.replies.mark(), run.input.bytes(), plan.spans(step));
            if op.part == 0 {
                call.perform(step.row, Args::new(input, spans), &mut self.replies);
            } else {
                let (key, width) = (op.part as usize, step.part_width().unwrap_or(1));
                let part = [spans[0], spans[key], spans[key + width - 1]];
                call.perform_part(step.row, Args::new(input, &part[..=width]), &mut self.replies);
                call.core.stats.command(step.row.id).calls.add((key == 1).into());
            }
            call.limit_output(&mut self.replies, before, start);
            self.replies.share_if_long(start);
            self.ends.push((self.replies.mark(), call.core.effects.journal.len()));
        }
        self.moment = call.moment;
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

    pub fn clear(&mut self) {
        self.ops.clear();
        self.ends.clear();
        self.has_script = false;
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
