//! Reads the requests of every ready connection into a plan.

use std::mem;

use darter_commands::spec::Flag;
use darter_commands::{Error, ShardSet};
use darter_resp::{Args, Limits, Request};

use super::fence::{self, Fence};
use super::plan::{Plan, Run, Step, Terms};
use crate::acl::guards;
use crate::connection::{Breach, Claim, Connection, Input, Phase, Taken};
use crate::core::Core;
use crate::errand::NEXT_ERRAND;
use crate::error::Refusal;
use crate::session::{Session, transaction};
use crate::table::{Action, Row};
use crate::upkeep::UPKEEP;
use crate::{admission, scripting};

/// A round takes no further connection once it has this many requests for each shard. That keeps
/// what a shard works on in its nearest cache, and a batch worth its message.
const FULL_BATCH: usize = 256;
/// Or this many in all, so that other cores can start on it.
const FULL_ROUND: usize = 1024;

/// Answers with the error that the session has put by, once the replies before it are written.
static REFUSE: Row = Row::errand(
    Action::Session(|call, _, _| call.session().refusal.take().map_or(Ok(()), Err)),
    |_, _, _| ShardSet::NONE,
);

/// Returns how many requests were read, including those answered on the spot.
pub fn fill(core: &mut Core, plan: &mut Plan, claims: &mut Vec<Option<Claim>>) -> usize {
    if core.errands.place_next() {
        claims.push(None);
        plan.start_with(core, &NEXT_ERRAND, core.server.all_shards());
        return 0;
    }
    if core.upkeep.is_due(core.clock) {
        core.upkeep.start();
        claims.push(None);
        plan.start_with(core, &UPKEEP, core.id.into());
    }
    let (mut requests, full) = (0, FULL_ROUND.min(FULL_BATCH * core.server.shard_count()));
    while requests < full
        && let Some(claim) = core.connections.claim_next()
    {
        requests += Reader { first_step: plan.steps.len(), core, plan, claim }.read_run(claims);
    }
    requests
}

impl Plan {
    /// Makes work of the core's own the first run. It does not wait for the fence, so it takes that
    /// for a pause.
    fn start_with(&mut self, core: &Core, row: &'static Row, shards: ShardSet) {
        self.add_step(row, shards, 0);
        let is_paused = core.pause.is_in_force(core.clock);
        self.runs.push(Run {
            caller: core.upkeep.caller.clone(),
            terms: Terms { is_paused, is_replica: core.standing.is_replica },
            input: Taken::default(),
            steps: 0..1,
        });
    }

    /// Adds a step, with the spans from `first_span` on, to the run being read.
    #[inline]
    fn add_step(&mut self, row: &'static Row, shards: ShardSet, first_span: usize) {
        let (spans, run) = (first_span as u32..self.spans.len() as u32, self.runs.len() as u32);
        self.steps.push(Step { row, shards, spans, run });
    }

    /// Also drops the spans that no step is left for.
    fn drop_steps_from(&mut self, first: usize) {
        self.steps.truncate(first);
        self.spans.truncate(self.steps.last().map_or(0, |step| step.spans.end as usize));
    }
}

/// Why the reading of ordinary requests stopped.
enum Stop {
    End(End),
    Refused(Option<&'static Row>, Error),
    /// A request inside MULTI.
    Queued(&'static Row, Request),
    /// The next request has to raise the fence.
    Unfenced,
    Malformed(Error),
    /// The connection is dropped without a word.
    Intruder,
}

/// Why a run ends.
#[derive(Clone, Copy, PartialEq, Eq)]
enum End {
    /// There is no whole request left.
    Starved,
    /// The rest is for a later round.
    Full,
    /// The connection is blocked, or closing.
    Inactive,
    /// The next request waits for the end of a pause.
    Paused,
    /// The next request waits for the fence to come down, or for every core to have seen it.
    Fenced,
}

struct Reader<'a> {
    core: &'a mut Core,
    plan: &'a mut Plan,
    claim: Claim,
    first_step: usize,
}

impl Reader<'_> {
    fn connection(&mut self) -> &mut Connection {
        self.core.connections.claimed_mut(&self.claim)
    }

    fn has_steps(&self) -> bool {
        self.plan.steps.len() > self.first_step
    }

    fn read_run(mut self, claims: &mut Vec<Option<Claim>>) -> usize {
        let mut input = mem::take(&mut self.connection().input);
        let mut requests = 0;
        let end = match self.connection() {
            it if !it.errands.is_empty() => self.take_errand(),
            it if it.phase >= Phase::Closing || it.session.is_waiting() => End::Inactive,
            it if it.session.fence.as_ref().is_some_and(|it| !it.is_seen_by_all()) => End::Fenced,
            _ => self.read_requests(&mut input, &mut requests),
        };

        let taken = input.take(&mut self.core.connections.inputs);
        let has_steps = self.has_steps();
        let Reader { core, plan, claim, first_step } = self;
        let connection = core.connections.claimed_mut(&claim);
        let activity = &connection.session.caller.client.activity;
        if requests > 0 {
            activity.touch(core.clock);
            activity.commands.add(requests as u64);
        }
        if connection.phase < Phase::Closing {
            input.is_incomplete = end == End::Starved;
            connection.input = input;
        }
        if matches!(end, End::Paused | End::Fenced) {
            core.postponed.insert(claim.id());
        }
        if has_steps {
            connection.meter.lent_input = taken.buffer.capacity();
            let caller = connection.session.caller.clone();
            let is_paused = core.pause.at(core.clock).is_some();
            let terms = Terms { is_paused, is_replica: core.standing.is_replica };
            plan.runs.push(Run {
                caller,
                terms,
                input: taken,
                steps: first_step..plan.steps.len(),
            });
            core.connections.enter_round(&claim);
            claims.push(Some(claim));
            return 1 + requests;
        }
        if end != End::Fenced {
            connection.session.fence = None;
        }
        core.connections.inputs.give(taken.buffer);
        match end {
            End::Full => core.connections.release(claim),
            End::Fenced => core.connections.park(claim),
            // As in Redis, a request that is blocked or paused is given up when its sender closes.
            End::Starved | End::Inactive | End::Paused => core.connections.wind_down(claim),
        }
        1 + requests
    }

    fn take_errand(&mut self) -> End {
        let is_paused = self.core.pause.is_in_force(self.core.clock);
        let connection = self.connection();
        let may_write = is_paused && connection.session.is_waiting();
        let is_held = |errand: &Row| may_write && errand.has(Flag::MayReplicate);
        let Some(index) = connection.errands.iter().rposition(|errand| !is_held(errand)) else {
            if connection.phase == Phase::Open {
                return End::Fenced;
            }
            connection.errands.clear();
            return End::Full;
        };
        let errand = connection.errands.remove(index);
        self.add_errand(errand);
        End::Full
    }

    fn read_requests(&mut self, input: &mut Input, requests: &mut usize) -> End {
        let limit = self.core.settings.client_query_buffer_limit;
        let connection = self.connection();
        let queued = connection.session.caller.client.activity.queued_bytes.get() as usize;
        // What applies to one request only needs a run to itself, and so does measuring one.
        let is_special = connection.session.expire_one_shots();
        let may_be_too_long = queued + input.len() > limit;
        let granted = if is_special || may_be_too_long { 1 } else { connection.meter.longest_run };
        let mut allowance = granted;
        let end = self.read_up_to(input, &mut allowance);
        *requests = granted - allowance;
        if is_special && *requests > 0 {
            self.connection().session.spend_one_shots();
        }
        if may_be_too_long && (end == End::Starved || queued + input.position() > limit) {
            self.plan.drop_steps_from(self.first_step);
            self.core.connections.expel(self.claim.id(), Breach::Input);
        }
        end
    }

    fn read_up_to(&mut self, input: &mut Input, allowance: &mut usize) -> End {
        let id = self.claim.id();
        while self.connection().phase < Phase::Closing {
            let stop = self.read_steps(input, allowance);
            self.plan.drop_steps_from(self.plan.steps.len());
            match stop {
                Stop::End(end) => return end,
                Stop::Unfenced if self.has_steps() => break,
                Stop::Unfenced => {
                    self.connection().session.fence = Fence::raise(self.core, id).map(Box::new);
                    return End::Fenced;
                }
                Stop::Queued(row, request) => {
                    transaction::enqueue(&mut self.connection().session, row, request);
                    self.core.connections.answer(id, |reply| reply.raw(b"+QUEUED\r\n"));
                }
                Stop::Refused(row, error) => {
                    row.inspect(|row| self.core.stats().of(row).rejected.add(1));
                    let error = transaction::spoil(&mut self.connection().session, row, error);
                    self.refuse(error);
                    if self.has_steps() || self.connection().session.fence.is_some() {
                        break;
                    }
                }
                Stop::Intruder => self.core.connections.end(id, Phase::Dropped),
                Stop::Malformed(error) => {
                    self.refuse(error);
                    self.core.connections.end(id, Phase::Closing);
                }
            }
        }
        End::Full
    }

    /// The path of every ordinary request.
    #[inline]
    fn read_steps(&mut self, input: &mut Input, allowance: &mut usize) -> Stop {
        let (core, plan) = (&*self.core, &mut *self.plan);
        let session = &core.connections.claimed(&self.claim).session;
        let max_bulk_len = core.settings.proto_max_bulk_len;
        let limits = Limits { max_bulk_len, authenticated: session.is_admitted(&core.users) };
        let names = core.server.names_for(session.caller.login);
        let is_paused = core.pause.is_in_force(core.clock);
        let activity = &session.caller.client.activity;
        while *allowance > 0 {
            let (position, first_span) = (input.position(), plan.spans.len());
            match input.parse(limits, &mut plan.spans) {
                Ok(true) => *allowance -= 1,
                Ok(false) => return Stop::End(End::Starved),
                Err(error) => return Stop::Malformed(Refusal::Protocol(error).into()),
            }
            let request = Args::new(input.bytes(), &plan.spans[first_span..]);
            if request.is_empty() {
                continue;
            }
            let row = match names.find(request) {
                Ok(row) => row,
                Err(_) if guards::is_http(request) => {
                    guards::warn_of_http(core, &session.caller.client.peer);
                    return Stop::Intruder;
                }
                Err(error) => return Stop::Refused(None, error),
            };
            activity.last_command.set(row.id as u64);
            if let Err(error) = admission::check(core, session, row, request) {
                return Stop::Refused(Some(row), error);
            }
            let is_last = row.has(Flag::Blocking) || matches!(row.action, Action::Session(_));
            if (is_paused || is_last)
                && let Some(stop) = postponement(core, session, row, request)
            {
                input.put_back(position, &plan.spans[first_span..]);
                *allowance += 1;
                return stop;
            }
            if session.transaction.is_some() && transaction::queues(row) {
                return Stop::Queued(row, request.collect());
            }
            let shards = row.shards(core, session, request);
            plan.add_step(row, shards, first_span);
            if shards.len() > 1
                && (row.has(Flag::Blocking) || scripting::changes_libraries(row, session))
            {
                let hold = core.server.conditions.spanning_wait();
                self.connection().session.spanning = Some(hold);
                break;
            }
            if is_last {
                break;
            }
        }
        Stop::End(End::Full)
    }

    fn refuse(&mut self, error: Error) {
        if self.has_steps() {
            self.connection().session.refusal = Some(error);
            self.add_errand(&REFUSE);
        } else {
            self.core.stats().count_error(error.to_string());
            self.core.connections.answer(self.claim.id(), |reply| error.write(reply));
        }
    }

    fn add_errand(&mut self, errand: &'static Row) {
        let connection = self.core.connections.claimed(&self.claim);
        let shards = errand.shards(self.core, &connection.session, Args::default());
        self.plan.add_step(errand, shards, self.plan.spans.len());
    }
}

/// Why an admitted request cannot have a place in the order yet, if it cannot.
#[inline(never)]
fn postponement(core: &Core, session: &Session, row: &Row, request: Args) -> Option<Stop> {
    if core.pause.at(core.clock).is_some_and(|it| it.holds_back(core, session, row, request)) {
        return Some(Stop::End(End::Paused));
    }
    if session.fence.is_some() || (session.transaction.is_some() && transaction::queues(row)) {
        return None;
    }
    if fence::is_needed(session, row) {
        return Some(Stop::Unfenced);
    }
    let is_fenced = core.pause.is_fenced && !row.shards(core, session, request).is_empty();
    is_fenced.then_some(Stop::End(End::Fenced))
}
