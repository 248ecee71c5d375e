//! Reads the requests of every ready connection into a plan.

use std::mem;
use std::sync::Arc;

use darter_acl::is_http;
use darter_commands::Error;
use darter_commands::spec::Flag;
use darter_connection::{Claim, Connection, Input, Limit, Phase, Taken};
use darter_resp::{Args, Limits, Request};

use super::postpone::{self, Postponement};
use crate::execution::{
    Core, Fence, InternalCommand, ListenerRun, NEXT_BARRIER_TASK, ParallelTask, Plan, REFUSE, REST,
    Refusal, Row, Run, SHARES, Server, Session, Step, Task, Terms, admission,
};

/// A round takes no further connection once it has this many requests for each shard. That keeps
/// what a shard works on in its nearest cache, and a batch worth its message.
const FULL_BATCH: usize = 256;
/// Or this many in all, so that other cores can start on it.
const FULL_ROUND: usize = 1024;

/// Returns how many requests were read, including those answered on the spot.
pub fn fill(core: &mut Core, plan: &mut Plan, claims: &mut Vec<Option<Claim>>) -> usize {
    if let Some(task) = core.barrier_tasks.waiting.pop_front() {
        add_task(core, plan, claims, task);
        return 0;
    }
    let (mut total, full) = (0, FULL_ROUND.min(FULL_BATCH * core.server.shard_count()));
    while total < full
        && let Some(claim) = core.connections.claim_next()
    {
        let reader = Reader { first_step: plan.steps.len(), core, plan, claim };
        let (requests, end) = reader.read_run(claims);
        total += 1 + requests;
        if matches!(end, End::NeedsOwnRound | End::Alone) {
            break;
        }
    }
    total
}

fn add_task(core: &mut Core, plan: &mut Plan, claims: &mut Vec<Option<Claim>>, task: Task) {
    match task {
        Task::Barrier(task) => {
            core.barrier_tasks.place(task);
            plan.add_step(&NEXT_BARRIER_TASK, core.server.all_shards(), 0);
            add_own_run(core, plan, claims, None);
        }
        Task::Parallel(task) => {
            let (shares, rest) = task.shards();
            plan.add_step(&SHARES, shares, 0);
            if !rest.is_empty() {
                plan.add_step(&REST, rest, 0);
            }
            add_own_run(core, plan, claims, Some(task));
        }
    }
}

/// Makes the plan's steps a run of the core's own. It does not wait for the fence, so it takes that for a pause.
pub fn add_own_run(
    core: &Core,
    plan: &mut Plan,
    claims: &mut Vec<Option<Claim>>,
    task: Option<Arc<dyn ParallelTask>>,
) {
    let is_paused = core.pause.is_in_force(core.clock);
    let terms = Terms { is_paused, is_replica: core.role.is_replica };
    plan.runs.push(Run {
        caller: core.own_caller.clone(),
        terms,
        input: Taken::default(),
        steps: 0..plan.steps.len(),
        task,
        transaction: None,
        is_listener: false,
    });
    claims.push(None);
}

/// Whether a listener's replies leave at once, since in the one order they would wait for the end of a
/// busy script. Those of HELLO and its kin still wait, because they change how pushes are framed.
fn passes_busy_script(server: &Server, steps: &[Step]) -> bool {
    server.scripting.busy.is_any()
        && steps.iter().all(|it| it.row.has(Flag::AllowBusy) && !it.row.has(Flag::NoAuth))
}

/// Why the reading of ordinary requests stopped.
enum Stop {
    End(End),
    Refused(Option<&'static Row>, Error),
    /// A request inside MULTI.
    Queued(&'static Row, Request),
    /// The next request has to wait.
    Postponed(Postponement),
    /// The last request ends its run.
    Special,
    Malformed(Error),
    /// A browser may have been tricked into sending it, so the connection is dropped without a reply.
    Http,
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
    /// The next request waits for the write log.
    Logging,
    /// The next request needs a round to itself.
    NeedsOwnRound,
    /// The last request has this round to itself.
    Alone,
}

struct Reader<'a> {
    core: &'a mut Core,
    plan: &'a mut Plan,
    claim: Claim,
    first_step: usize,
}

impl Reader<'_> {
    fn connection(&mut self) -> &mut Connection<Session> {
        self.core.connections.claimed_mut(&self.claim)
    }

    fn has_steps(&self) -> bool {
        self.plan.steps.len() > self.first_step
    }

    /// Returns how many requests it read, and why no more.
    fn read_run(mut self, claims: &mut Vec<Option<Claim>>) -> (usize, End) {
        let mut input = mem::take(&mut self.connection().input);
        let mut requests = 0;
        let end = match self.connection() {
            it if !it.session.internal.is_empty() => self.take_internal(),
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
            core.connections.postpone(&claim);
            if end == End::Paused {
                core.connections.note_paused(&claim);
            }
        }
        let connection = core.connections.claimed_mut(&claim);
        if has_steps {
            connection.usage.lent_input = taken.capacity();
            let session = &mut connection.session;
            let caller = session.caller.clone();
            let is_listener = session.is_listener()
                && !passes_busy_script(&core.server, &plan.steps[first_step..]);
            if is_listener {
                session.listener_run = Some(ListenerRun::new(session));
            }
            let ends_transaction =
                plan.steps.last().is_some_and(|step| step.row.has(Flag::RunsQueued));
            let transaction = if ends_transaction { session.take_transaction() } else { None };
            let is_paused = core.pause.at(core.clock).is_some();
            let terms = Terms { is_paused, is_replica: core.role.is_replica };
            plan.runs.push(Run {
                caller,
                terms,
                input: taken,
                steps: first_step..plan.steps.len(),
                transaction,
                task: None,
                is_listener,
            });
            core.connections.enter_round(&claim);
            claims.push(Some(claim));
            return (requests, end);
        }
        if !matches!(end, End::Fenced | End::Logging | End::NeedsOwnRound) {
            connection.session.fence = None;
        }
        core.recycle_input(taken);
        match end {
            End::Full | End::Alone => core.connections.release(claim),
            End::NeedsOwnRound => core.connections.release_to_front(claim),
            End::Fenced | End::Logging => core.connections.park(claim),
            // As in Redis, a request that is blocked or paused is given up when its sender closes.
            End::Starved | End::Inactive | End::Paused => core.connections.wind_down(claim),
        }
        (requests, end)
    }

    fn take_internal(&mut self) -> End {
        let is_paused = self.core.pause.is_in_force(self.core.clock);
        let Connection { session, phase, .. } = self.connection();
        // Serving a blocked client is a write.
        let holds_retries = is_paused && session.is_waiting();
        let may_run = |it: &InternalCommand| !(holds_retries && *it == InternalCommand::Retry);
        match session.internal.iter().rposition(may_run) {
            Some(index) => {
                let row = session.internal.remove(index).row();
                self.add_internal(row);
            }
            None if *phase == Phase::Open => return End::Fenced,
            None => session.internal.clear(),
        }
        End::Full
    }

    fn postpone(&mut self, reason: Postponement) -> End {
        let id = self.claim.id();
        match reason {
            Postponement::Paused => End::Paused,
            Postponement::Fenced => End::Fenced,
            // These are about what comes before the request, so its own run has to be placed first.
            _ if self.has_steps() => End::Full,
            Postponement::Unfenced => {
                self.connection().session.fence = Fence::raise(self.core, id).map(Box::new);
                End::Fenced
            }
            Postponement::Unlogged(round) => {
                self.connection().session.has_awaited_log = true;
                self.core.connections.hold_briefly_for_log(id, round, self.core.clock);
                End::Logging
            }
            Postponement::NeedsOwnRound => End::NeedsOwnRound,
        }
    }

    /// Ends the run after a request whose row is special.
    fn end_with(&mut self, input: &Input) -> End {
        let step = self.plan.steps.last().expect("the request has been added");
        let (row, request) = (step.row, Args::new(input.bytes(), self.plan.spans(step)));
        if row.has(Flag::Blocking) {
            let wait = self.core.enter_wait(row, request, step.shards);
            self.connection().session.spanning = wait;
        }
        let flags = self.connection().session.row_flags(row);
        if flags.has(Flag::ChangesLibraries) {
            self.connection().session.library_change =
                Some(self.core.server.changing_libraries.hold());
        }
        self.connection().session.has_awaited_log = false;
        if flags.has(Flag::Offloads) { End::Alone } else { End::Full }
    }

    fn read_requests(&mut self, input: &mut Input, requests: &mut usize) -> End {
        let limit = self.core.settings.client_query_buffer_limit;
        let connection = self.connection();
        let queued = connection.session.caller.client.activity.queued_bytes.get() as usize;
        // What applies to one request only needs a run to itself, and so does measuring one.
        let is_special = connection.session.expire_one_shots();
        let may_be_too_long = queued + input.len() > limit;
        let granted = if is_special || may_be_too_long { 1 } else { connection.usage.max_run };
        let mut allowance = granted;
        let end = self.read_up_to(input, &mut allowance);
        *requests = granted - allowance;
        if is_special && *requests > 0 {
            let table = self.core.server.table;
            self.connection().session.spend_one_shots(table);
        }
        if may_be_too_long && (end == End::Starved || queued + input.position() > limit) {
            self.plan.drop_steps_from(self.first_step);
            self.core.connections.drop_for(self.claim.id(), Limit::Input);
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
                Stop::Postponed(reason) => return self.postpone(reason),
                Stop::Special => return self.end_with(input),
                Stop::Queued(row, request) => {
                    self.connection().session.enqueue(row, request);
                    self.core.connections.answer(id, |reply| reply.raw(b"+QUEUED\r\n"));
                }
                Stop::Refused(row, error) => {
                    if let Some(row) = row {
                        self.core.stats.command(row.id).rejected.add(1);
                    }
                    let error = self.connection().session.note_refusal(row, error);
                    self.refuse(error);
                    if self.has_steps() || self.connection().session.fence.is_some() {
                        break;
                    }
                }
                Stop::Http => self.core.connections.end(id, Phase::Dropped),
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
                Err(_) if is_http(request) => {
                    core.server.acl.http_warning.log(&session.caller.client.peer, core.clock);
                    return Stop::Http;
                }
                Err(error) => return Stop::Refused(None, error),
            };
            activity.last_command.set(row.id as u64);
            if let Err(error) = admission::check(core, session, row, request) {
                return Stop::Refused(Some(row), error);
            }
            if (is_paused || row.is_special)
                && let Some(reason) =
                    postpone::reason(core, session, row, request, plan.steps.is_empty())
            {
                input.put_back(position, &plan.spans[first_span..]);
                *allowance += 1;
                return Stop::Postponed(reason);
            }
            if session.queues(row) {
                return Stop::Queued(row, request.to_request());
            }
            let shards = row.shards(core, session, request);
            plan.add_step(row, shards, first_span);
            if row.is_special {
                return Stop::Special;
            }
        }
        Stop::End(End::Full)
    }

    fn add_internal(&mut self, row: &'static Row) {
        let session = &self.core.connections.claimed(&self.claim).session;
        let shards = row.shards(self.core, session, Args::default());
        self.plan.add_step(row, shards, self.plan.spans.len());
    }

    fn refuse(&mut self, error: Error) {
        if self.has_steps() {
            self.connection().session.refusal = Some(error);
            self.add_internal(&REFUSE);
        } else {
            self.core.stats.count_error(error.to_string());
            self.core.connections.answer(self.claim.id(), |reply| error.write(reply));
        }
    }
}
