//! Puts a round's replies back in the order they were asked for, and runs its jobs.

use std::borrow::Cow;
use std::mem;
use std::sync::Arc;

use darter_commands::ShardSet;
use darter_commands::spec::{Gather, Reach};
use darter_resp::{Args, Reply};

use super::lookahead::Lookahead;
use super::plan::Op;
use super::{Answer, Batch, Round, Route, SPARE_ROUNDS};
use crate::Sockets;
use crate::call::Call;
use crate::core::Core;
use crate::mail::Message;
use crate::shard::Shard;
use crate::table::Action;
use crate::write_log::{LogMode, Record, Sequence};

/// A round that held more arguments than this is not kept for its buffers.
const MOST_SPANS_KEPT: usize = 1 << 16;

/// Takes back a batch that its shard has run.
pub fn collect(core: &mut Core, batch: Box<Batch>, loan: Option<Shard>, sockets: &mut dyn Sockets) {
    let slot = batch.round;
    let mut round = core.rounds.active[slot].take().expect("a round outlives its batches");
    round.take_back(batch, loan);
    advance(core, slot, round, sockets);
}

/// Finishes every run that has what it needs, and the round with its last.
pub(super) fn advance(
    core: &mut Core,
    slot: usize,
    mut round: Box<Round>,
    sockets: &mut dyn Sockets,
) {
    let (answered, mut routes) = (round.answered, mem::take(&mut round.routes));
    let loan_is_due = !round.borrows.is_empty()
        && round.loan.shards() == round.borrows
        && routes.iter().all(|route| !route.needs_loan || answered.contains(route.awaits));

    if loan_is_due {
        core.read_clock();
        round.count_jobs(core);
    }
    let mut lookahead = Lookahead::default();
    routes.retain(|route| {
        let is_due = if route.needs_loan { loan_is_due } else { answered.contains(route.awaits) };
        if is_due {
            round.finish_run(core, route, &mut lookahead, sockets);
        }
        !is_due
    });
    round.routes = routes;
    if loan_is_due && !core.has_shut_down {
        for id in round.borrows.iter() {
            core.post(id, Message::Return(round.loan.take(id).expect("the shard was lent")));
        }
    }

    if round.answered != round.asked {
        core.rounds.active[slot] = Some(round);
        return;
    }
    if round.log_mode != LogMode::Off {
        core.server.write_log.submit(round.record(core));
        core.has_submitted = true;
    }
    core.rounds.active.remove(slot);
    round.clear(core);
    if core.rounds.spare.len() < SPARE_ROUNDS && round.plan.spans.capacity() <= MOST_SPANS_KEPT {
        core.rounds.spare.push(round);
    }
}

impl Round {
    pub(super) fn take_back(&mut self, batch: Box<Batch>, loan: Option<Shard>) {
        let shard = batch.shard;
        self.answered |= shard;
        self.log_mode = self.log_mode.max(batch.log_mode);
        self.last_write = self.last_write.max(batch.last_write);
        self.moment = batch.moment;
        self.batches[shard.index()] = Some(batch);
        if let Some(loan) = loan {
            self.loan.put(shard, loan);
        }
    }

    /// Adds the jobs to the statistics of the shards that they need.
    fn count_jobs(&self, core: &Core) {
        for shard in self.borrows.iter() {
            let jobs = self.jobs.iter().filter(|op| self.plan.step(**op).0.shards.contains(shard));
            core.server.stats[shard.index()].served.add(jobs.count() as u64);
        }
    }

    fn finish_run(
        &mut self,
        core: &mut Core,
        route: &Route,
        lookahead: &mut Lookahead,
        sockets: &mut dyn Sockets,
    ) {
        let caller = &self.plan.runs[route.run].caller;
        let id = caller.client.connection;
        let mut output = core.connections.take_output(id);
        output.set_protocol(caller.protocol);
        let (before, requests) = (output.len(), self.plan.runs[route.run].steps.len());
        if !caller.muted && core.connections.get(id).is_some_and(|it| it.takes_output()) {
            for answers in self.by_step(&self.answers[route.answers.clone()]) {
                self.gather(answers, &mut output);
            }
        }
        if !route.jobs.is_empty() && !core.has_shut_down {
            // What was published before the jobs has to be seen before an UNSUBSCRIBE among them.
            core.connections.release_pushes(id, &mut output);
            self.run_jobs(core, route, lookahead, &mut output, sockets);
        }
        core.connections.release_pushes(id, &mut output);
        let written = output.len().saturating_sub(before);
        core.connections.put_output(id, output);
        let Some(claim) = self.claims[route.run].take() else { return };
        let connection = core.connections.claimed_mut(&claim);
        connection.session.spanning = None;
        connection.session.fence.take_if(|fence| fence.is_seen_by_all());
        connection.meter.lent_input = 0;
        connection.meter.pace(requests, written);
        if self.log_mode != LogMode::Off && (route.needs_loan || !route.awaits.is_empty()) {
            let log = &core.server.write_log;
            let logged = log.judge(self.moment.sequence, self.log_mode, self.last_write);
            core.connections.note_logged(id, logged);
        }
        core.connections.release(claim);
    }

    fn run_jobs(
        &mut self,
        core: &mut Core,
        route: &Route,
        lookahead: &mut Lookahead,
        output: &mut Reply,
        sockets: &mut dyn Sockets,
    ) {
        let (plan, run) = (&*self.plan, &self.plan.runs[route.run]);
        let id = run.caller.client.connection;
        mem::swap(&mut core.effects.journal, &mut self.journal);
        let mut call = Call::new(core, &mut self.loan, sockets, &run.caller, self.moment);
        call.admit_as(run.terms);
        for index in route.jobs.clone() {
            call.core.effects.guess = lookahead.advance(plan, &self.jobs, index, call.held);
            let step = &plan.steps[self.jobs[index].step as usize];
            let start = output.mark();
            call.perform(step.row, Args::new(run.input.bytes(), plan.spans(step)), output);
            if run.caller.muted {
                output.truncate(start);
            }
            call.limit_output(output, 0, start);
            let effects = &call.core.effects;
            if effects.journal.enabled {
                self.journal_ends.push(effects.journal.len());
            }
            if effects.recording || !matches!(step.row.action, Action::Data(_)) {
                call.core.connections.release_pushes(id, output);
            }
        }
        if let Cow::Owned(caller) = call.finish()
            && let Some(connection) = core.connections.get_mut(id)
        {
            connection.session.caller = caller;
        }
        mem::swap(&mut core.effects.journal, &mut self.journal);
        // An errand may have turned the log on.
        self.log_mode = self.log_mode.max(self.loan.log_mode());
    }

    #[inline]
    fn op(&self, answer: Answer) -> Op {
        self.batch(answer.shard).ops[answer.index as usize]
    }

    /// Groups the answers that are parts of one step.
    #[inline]
    fn by_step<'a>(&'a self, answers: &'a [Answer]) -> impl Iterator<Item = &'a [Answer]> {
        answers.chunk_by(|_, next| self.op(*next).part > 1)
    }

    /// Writes the reply of one step.
    #[inline]
    fn gather(&self, answers: &[Answer], output: &mut Reply) {
        const ARRAY_OF_ONE: usize = b"*1\r\n".len();
        let replies = answers.iter().map(|answer| {
            let batch = self.batch(answer.shard);
            (&batch.replies, batch.outcome(answer.index).0)
        });
        if answers.len() == 1 {
            return replies.for_each(|(replies, range)| output.append_range(replies, range));
        }
        match self.plan.step(self.op(answers[0])).0.row.spec.reach {
            Reach::EachKey(Gather::Array) => {
                output.array(answers.len());
                for (replies, range) in replies {
                    output.append_range(replies, range.start.plus(ARRAY_OF_ONE)..range.end);
                }
            }
            Reach::EachKey(Gather::Sum) => {
                let ones =
                    replies.filter(|(replies, range)| replies.peek(range.clone()) == b":1\r\n");
                output.count(ones.count());
            }
            _ => output.ok(),
        }
    }

    /// The round's entries for the write log, in the one order.
    fn record(&self, core: &Core) -> Record {
        let mut record = Record::new(self.moment.sequence, core.server.renames.clone());
        let log = &core.server.write_log;
        // A round with every shard may be an exact position in the log, so it keeps its place.
        if self.log_mode == LogMode::Sync && self.borrows != core.server.all_shards() {
            let previous = self.asked.iter().map(|shard| self.batch(shard).previous_write);
            let flushed = log.flushed();
            record.depends_on.extend(previous.filter(|round| *round > flushed));
            record.after = record.after.min(log.last_announced());
        }
        for answers in self.by_step(&self.answers) {
            record.add_atomically(answers.iter().flat_map(|answer| {
                let batch = self.batch(answer.shard);
                batch.journal.entries(batch.outcome(answer.index).1)
            }));
        }
        self.journal_ends.iter().fold(0, |start, end| {
            record.add_atomically(self.journal.entries(start..*end));
            *end
        });
        record
    }

    fn clear(&mut self, core: &mut Core) {
        mem::take(&mut self.asked).iter().for_each(|shard| self.batch_mut(shard).clear());
        self.answered = ShardSet::NONE;
        self.claims.clear();
        self.log_mode = LogMode::Off;
        self.last_write = Sequence::default();
        self.journal.truncate(0);
        self.journal_ends.clear();
        let plan = Arc::get_mut(&mut self.plan).expect("its batches are back");
        plan.runs.drain(..).for_each(|run| core.connections.inputs.give(run.input.buffer));
        plan.steps.clear();
        plan.spans.clear();
    }
}
