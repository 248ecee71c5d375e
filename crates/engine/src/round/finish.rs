//! Takes a round from its shards' answers to its end: its runs, their replies and its record.

use std::mem;
use std::sync::Arc;

use darter_base::ConnectionId;
use darter_observers::{Content, Deliveries, Delivery, Position};
use darter_resp::{Mark, Reply};
use darter_sequencer::{Sequence, ShardSet};
use darter_write_log::LogMode;

use super::{Answer, Driver, Round, Route, Suspended};
use crate::execution::{Batch, Continuation, Core, Lookahead, Message, Offload, Op, Run, Shard};

impl Driver<'_> {
    /// Takes back a batch that its shard has run.
    pub fn collect(&mut self, core: &mut Core, batch: Box<Batch>, loan: Option<Shard>) {
        let slot = batch.round;
        let mut round = self.rounds.active[slot].take().expect("a round outlives its batches");
        round.take_back(core, batch, loan);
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
        if round.suspended.as_ref().is_some_and(|it| it.continuation.is_none()) {
            self.rounds.active[slot] = Some(round);
            return;
        }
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
            round.end_loan(core, &mut self.rounds.keeper);
        }

        if round.answered != round.asked || (round.place.is_bundled && !loan_is_due) {
            self.rounds.active[slot] = Some(round);
            return;
        }
        if round.log_mode != LogMode::Off {
            core.server.write_log.submit(round.record(core));
            core.has_submitted = true;
        }
        // Only now, so that no listener hears of a write before the log has its record.
        if round.place.is_taken {
            core.server.sequencer.close(&mut self.rounds.open, round.moment.sequence);
        }
        if let Some(task) = round.plan.task() {
            task.finish(round.moment.sequence);
        }

        self.rounds.active.remove(slot);
        round.clear(core);
        self.rounds.recycle(round);
    }
}

impl Round {
    pub(super) fn take_back(
        &mut self,
        core: &mut Core,
        mut batch: Box<Batch>,
        loan: Option<Shard>,
    ) {
        while let Some(waiter) = batch.waiters.pop() {
            core.begin_wait(waiter);
        }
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

    /// Returns work that it has to wait for first, if there is any.
    fn finish_run(
        &mut self,
        core: &mut Core,
        route: &Route,
        lookahead: &mut Lookahead,
        driver: &mut Driver,
    ) -> Option<Offload> {
        let Run { caller, is_listener, transaction, .. } = &self.plan.runs[route.run];
        let (is_listener, had_transaction) = (*is_listener, transaction.is_some());
        let id = caller.client.connection;
        let mut output = match &mut self.suspended {
            Some(suspended) => mem::take(&mut suspended.output),
            None if is_listener => Reply::default(),
            None => core.connections.take_output(id),
        };
        output.set_protocol(self.suspended.as_ref().map_or(caller, |it| &it.caller).protocol);
        let (before, requests) = (output.len(), self.plan.runs[route.run].steps.len());
        // For a listener, the position of each reply and where it ends.
        let mut ends = Vec::new();
        let is_heard =
            !caller.muted && core.connections.get(id).is_some_and(|it| it.takes_output());
        for answers in self.by_step(&self.answers[route.answers.clone()]) {
            if is_heard {
                self.gather(answers, &mut output);
            }
            if is_listener {
                let request = self.op(answers[0]).step;
                ends.push((
                    Position { round: self.moment.sequence, request, part: 0 },
                    output.mark(),
                ));
            }
        }
        if !route.jobs.is_empty() && !core.has_shut_down {
            let ends = is_listener.then_some(&mut ends);
            if let Some((offload, caller)) =
                self.run_jobs(core, route, lookahead, &mut output, ends, driver)
            {
                self.suspended = Some(Box::new(Suspended { caller, output, continuation: None }));
                return Some(offload);
            }
        }
        core.connections.release_pushes(id, &mut output);
        let written = output.len().saturating_sub(before);
        if is_listener {
            core.accept_deliveries(positioned_replies(id, output, &ends));
        } else {
            core.connections.put_output(id, output);
        }
        let claim = self.claims[route.run].take()?;
        let connection = core.connections.claimed_mut(&claim);
        if had_transaction {
            connection.session.update_profile(&connection.session.caller.clone());
        }
        if connection.session.blocked.is_none() {
            connection.session.spanning = None;
        }
        connection.session.library_change = None;
        connection.session.fence.take_if(|fence| fence.is_seen_by_all());
        connection.usage.lent_input = 0;
        connection.usage.size_next_run(requests, written);
        if self.log_mode != LogMode::Off && (route.needs_loan || !route.awaits.is_empty()) {
            let log = &core.server.write_log;
            let logged = log.classify_reply(self.moment.sequence, self.log_mode, self.last_write);
            core.note_logged(id, logged);
        }
        match &mut core.connections.claimed_mut(&claim).session.listener_run {
            Some(run) => run.claim = Some(claim),
            None => core.connections.release(claim),
        }
        None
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
        self.measure();
    }

    /// Tells the ledger the size of its own buffers.
    pub(super) fn measure(&mut self) {
        let lists = self.plan.heap_bytes()
            + self.answers.capacity() * size_of::<Answer>()
            + self.jobs.capacity() * size_of::<Op>();
        self.meter.set(lists + self.batches.len() * size_of::<Batch>() + self.journal.capacity());
    }
}

/// A listener's replies. Whatever follows the last of the `ends` goes with that one.
fn positioned_replies(to: ConnectionId, bodies: Reply, ends: &[(Position, Mark)]) -> Deliveries {
    let (last, before) =
        ends.split_last().map_or((Position::default(), ends), |(last, before)| (last.0, before));
    let replies = before.iter().map(|(position, end)| (*position, *end, Content::Reply));
    let mut start = Mark::default();
    let list = replies.chain([(last, bodies.mark(), Content::LastReply)]).map(
        |(position, end, content)| Delivery {
            position,
            to,
            content,
            body: mem::replace(&mut start, end)..end,
        },
    );
    Deliveries { list: list.collect(), bodies, counted_bytes: 0 }
}
