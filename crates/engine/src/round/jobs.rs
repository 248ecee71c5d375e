//! Runs a round's jobs on its own core, with the shards that it has on loan.

use std::borrow::Cow;
use std::mem;

use darter_base::Caller;
use darter_observers::Position;
use darter_resp::{Args, Mark, Reply};

use super::{Driver, Round, Route};
use crate::execution::{Call, Core, Lookahead, Offload, Op, Run};

impl Round {
    /// Adds the jobs to the statistics of the shards that they need.
    pub(super) fn count_jobs(&self, core: &mut Core) {
        if self.borrows.len() > 1 {
            core.used_shards.together |= self.borrows;
        }
        let shards_of = |op: &Op| self.plan.step(*op).0.shards;
        for jobs in self.jobs.chunk_by(|a, b| shards_of(a) == shards_of(b)) {
            for shard in shards_of(&jobs[0]).iter().filter(|shard| self.borrows.contains(*shard)) {
                core.used_shards.all |= shard;
                core.server.telemetry.cores[shard.index()].served.add(jobs.len() as u64);
            }
        }
    }

    /// Returns the work that a job has offloaded, and the caller as that job has left it.
    pub(super) fn run_jobs(
        &mut self,
        core: &mut Core,
        route: &Route,
        lookahead: &mut Lookahead,
        output: &mut Reply,
        mut ends: Option<&mut Vec<(Position, Mark)>>,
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
        call.admit_as(run);
        if route.surveys {
            let batches = self.batches.iter().flatten();
            call.survey = batches.filter_map(|batch| batch.summary.as_deref().cloned()).collect();
        }
        call.ends_round = route.needs_loan;
        call.catch_up_with_clock();
        call.may_offload = plan.steps.len() == 1;
        let (round, is_placed) = (self.moment.sequence, self.place.is_taken);
        // Jobs come after all of the round's batched requests.
        let position = |index: usize| match is_placed {
            true => Position { round, request: (plan.steps.len() + index) as u32, part: 1 },
            false => Position::after(round),
        };
        if let Some(continuation) = continuation {
            let start = output.mark();
            call.core.outbox.position = position(0);
            call.resume(continuation, output);
            end_job(&mut call, run, start, output, &mut self.journal_ends, &mut ends);
        } else {
            for index in route.jobs.clone() {
                call.core.effects.prefetch_hint =
                    lookahead.advance(plan, &self.jobs, index, call.held);
                call.core.outbox.position = position(index);
                let step = &plan.steps[self.jobs[index].step as usize];
                let start = output.mark();
                call.perform(step.row, Args::new(run.input.bytes(), plan.spans(step)), output);
                end_job(&mut call, run, start, output, &mut self.journal_ends, &mut ends);
            }
        }
        self.moment = call.moment;
        if let Some(waiter) = call.new_waiters.pop() {
            call.core.begin_wait(waiter);
        }
        let offload = call.offload.take().map(|offload| (offload, Caller::clone(&call.caller)));
        if let Cow::Owned(caller) = call.finish()
            && let Some(connection) = core.connections.get_mut(id)
        {
            connection.session.caller = caller;
        }
        mem::swap(&mut core.effects.journal, &mut self.journal);
        self.measure();
        // A barrier task may have turned the log on.
        self.log_mode = self.log_mode.max(self.loan.log_mode());
        offload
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
    reply_ends: &mut Option<&mut Vec<(Position, Mark)>>,
) {
    if run.caller.muted {
        output.truncate(start);
    }
    call.limit_output(output, start);
    if let Some(ends) = reply_ends {
        ends.push((call.core.outbox.position.of_reply(), output.mark()));
    }
    let journal = &call.core.effects.journal;
    if journal.enabled && call.offload.is_none() {
        journal_ends.push(journal.len());
    }
}
