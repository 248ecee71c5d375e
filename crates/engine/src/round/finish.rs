//! Puts a round's replies back in the order they were asked for, and runs its jobs.

use std::borrow::Cow;
use std::mem;
use std::sync::Arc;

use darter_base::Caller;
use darter_commands::spec::{Gather, Reach};
use darter_resp::{Args, Mark, Reply};
use darter_sequencer::{Sequence, ShardSet};
use darter_write_log::LogMode;

use super::{Answer, Driver, Round, Route, Suspended};
use crate::execution::{
    Action, Batch, Call, Continuation, Core, Lookahead, Message, Offload, Op, Run, Shard,
};

impl Driver<'_> {
    /// Takes back a batch that its shard has run.
    pub fn collect(&mut self, core: &mut Core, batch: Box<Batch>, loan: Option<Shard>) {
        let slot = batch.round;
        let mut round = self.rounds.active[slot].take().expect("a round outlives its batches");
        round.take_back(batch, loan);
        self.advance(core, slot, round);
    }

    /// Goes on with a round whose offloaded work is done.
    pub fn resume(&mut self, core: &mut Core, slot: usize, continuation: Continuation) {
        let mut round = self.rounds.active[slot].take().expect("a round outlives its work");
        round.suspended.as_mut().expect("it has waited").continuation = Some(continuation);
        core.read_clock();
        self.advance(core, slot, round);
    }

    /// Finishes every run that has what it needs, and the round with its last.
    pub(super) fn advance(&mut self, core: &mut Core, slot: usize, mut round: Box<Round>) {
        let (answered, mut routes) = (round.answered, mem::take(&mut round.routes));
        let loan_is_due = !round.borrows.is_empty()
            && round.loan.shards() == round.borrows
            && routes.iter().all(|route| !route.needs_loan || answered.contains(route.awaits));

        if loan_is_due && round.suspended.is_none() {
            core.read_clock();
            round.count_jobs(core);
        }
        let (mut lookahead, mut offload) = (Lookahead::default(), None);
        routes.retain(|route| {
            let is_due =
                if route.needs_loan { loan_is_due } else { answered.contains(route.awaits) };
            if is_due {
                offload = round.finish_run(core, route, &mut lookahead, self);
            }
            !is_due || offload.is_some()
        });
        round.routes = routes;
        if let Some(offload) = offload {
            self.rounds.active[slot] = Some(round);
            let (server, id, device) = (core.server.clone(), core.id, offload.device);
            let work =
                move || server.post(id, Message::Resume(slot, offload.run(server.platform())));
            return core.server.platform.offload(device, Box::new(work));
        }
        if loan_is_due && !core.has_shut_down {
            for id in round.borrows.iter() {
                core.post(id, Message::Return(round.loan.take(id).expect("the shard was lent")));
            }
        }

        if round.answered != round.asked {
            self.rounds.active[slot] = Some(round);
            return;
        }
        if round.log_mode != LogMode::Off {
            core.server.write_log.submit(round.record(core));
            core.has_submitted = true;
        }
        self.rounds.active.remove(slot);
        round.clear(core);
        self.rounds.recycle(round);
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
            core.server.telemetry.cores[shard.index()].served.add(jobs.count() as u64);
        }
    }

    /// Returns work that it has to wait for first, if there is any.
    fn finish_run(
        &mut self,
        core: &mut Core,
        route: &Route,
        lookahead: &mut Lookahead,
        driver: &mut Driver,
    ) -> Option<Offload> {
        let caller = &self.plan.runs[route.run].caller;
        let id = caller.client.connection;
        let mut output = match &mut self.suspended {
            Some(suspended) => mem::take(&mut suspended.output),
            None => core.connections.take_output(id),
        };
        output.set_protocol(self.suspended.as_ref().map_or(caller, |it| &it.caller).protocol);
        let (before, requests) = (output.len(), self.plan.runs[route.run].steps.len());
        if !caller.muted && core.connections.get(id).is_some_and(|it| it.takes_output()) {
            for answers in self.by_step(&self.answers[route.answers.clone()]) {
                self.gather(answers, &mut output);
            }
        }
        if !route.jobs.is_empty() && !core.has_shut_down {
            // What was published before the jobs has to be seen before an UNSUBSCRIBE among them.
            if self.suspended.is_none() {
                core.connections.release_pushes(id, &mut output);
            }
            if let Some((offload, caller)) =
                self.run_jobs(core, route, lookahead, &mut output, driver)
            {
                self.suspended = Some(Box::new(Suspended { caller, output, continuation: None }));
                return Some(offload);
            }
        }
        core.connections.release_pushes(id, &mut output);
        let written = output.len().saturating_sub(before);
        core.connections.put_output(id, output);
        let claim = self.claims[route.run].take()?;
        let connection = core.connections.claimed_mut(&claim);
        connection.session.spanning = None;
        connection.session.fence.take_if(|fence| fence.is_seen_by_all());
        connection.usage.lent_input = 0;
        connection.usage.size_next_run(requests, written);
        if self.log_mode != LogMode::Off && (route.needs_loan || !route.awaits.is_empty()) {
            let log = &core.server.write_log;
            let logged = log.classify_reply(self.moment.sequence, self.log_mode, self.last_write);
            core.note_logged(id, logged);
        }
        core.connections.release(claim);
        None
    }

    /// Returns the work that a job has offloaded, and the caller as that job has left it.
    fn run_jobs(
        &mut self,
        core: &mut Core,
        route: &Route,
        lookahead: &mut Lookahead,
        output: &mut Reply,
        driver: &mut Driver,
    ) -> Option<(Offload, Caller)> {
        let (plan, run) = (&*self.plan, &self.plan.runs[route.run]);
        let id = run.caller.client.connection;
        let mut suspended = self.suspended.take();
        let continuation = suspended.as_mut().and_then(|it| it.continuation.take());
        let caller = suspended.as_ref().map_or(&run.caller, |it| &it.caller);
        self.journal.input = run.input.shared();
        mem::swap(&mut core.effects.journal, &mut self.journal);
        let mut call = Call::new(core, &mut self.loan, driver, caller, self.moment);
        call.admit_as(run.terms);
        call.ends_round = route.needs_loan;
        call.catch_up_with_clock();
        call.may_offload = plan.steps.len() == 1;
        if let Some(continuation) = continuation {
            let start = output.mark();
            call.resume(continuation, output);
            end_job(&mut call, run, start, output, &mut self.journal_ends);
        } else {
            for index in route.jobs.clone() {
                call.core.effects.prefetch_hint =
                    lookahead.advance(plan, &self.jobs, index, call.held);
                let step = &plan.steps[self.jobs[index].step as usize];
                let start = output.mark();
                call.perform(step.row, Args::new(run.input.bytes(), plan.spans(step)), output);
                end_job(&mut call, run, start, output, &mut self.journal_ends);
                let may_have_pushed =
                    call.core.effects.recording || !matches!(step.row.action, Action::Data(_));
                if may_have_pushed && call.offload.is_none() {
                    call.core.connections.release_pushes(id, output);
                }
            }
        }
        self.moment = call.moment;
        let offload = call.offload.take().map(|offload| (offload, Caller::clone(&call.caller)));
        if let Cow::Owned(caller) = call.finish()
            && let Some(connection) = core.connections.get_mut(id)
        {
            connection.session.caller = caller;
        }
        mem::swap(&mut core.effects.journal, &mut self.journal);
        // A barrier task may have turned the log on.
        self.log_mode = self.log_mode.max(self.loan.log_mode());
        offload
    }

    #[inline]
    fn op(&self, answer: Answer) -> Op {
        self.batch(answer.shard).ops[answer.index as usize]
    }

    /// Groups the answers that are parts of one step.
    #[inline]
    pub(super) fn by_step<'a>(
        &'a self,
        answers: &'a [Answer],
    ) -> impl Iterator<Item = &'a [Answer]> {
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

    fn clear(&mut self, core: &mut Core) {
        for shard in mem::take(&mut self.asked).iter() {
            let batch = self.batches[shard.index()].as_deref_mut().expect("the batch is back");
            self.batch_bytes -= batch.kept_bytes;
            batch.clear();
            self.batch_bytes += batch.kept_bytes;
        }
        self.answered = ShardSet::NONE;
        self.claims.clear();
        self.log_mode = LogMode::Off;
        self.last_write = Sequence::default();
        self.journal.truncate(0);
        self.journal_ends.clear();
        let plan = Arc::get_mut(&mut self.plan).expect("its batches are back");
        plan.runs.drain(..).for_each(|run| core.recycle_input(run.input));
        plan.steps.clear();
        plan.spans.clear();
        let lists = plan.heap_bytes()
            + self.answers.capacity() * size_of::<Answer>()
            + self.jobs.capacity() * size_of::<Op>();
        self.meter.set(lists + self.batches.len() * size_of::<Batch>() + self.journal.capacity());
    }
}

/// Deals with the reply of a job, which began at `start`, and with its entries for the write log.
#[inline(always)]
fn end_job(
    call: &mut Call,
    run: &Run,
    start: Mark,
    output: &mut Reply,
    journal_ends: &mut Vec<usize>,
) {
    if run.caller.muted {
        output.truncate(start);
    }
    call.limit_output(output, 0, start);
    let journal = &call.core.effects.journal;
    if journal.enabled && call.offload.is_none() {
        journal_ends.push(journal.len());
    }
}
