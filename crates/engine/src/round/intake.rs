//! Reads the requests of every ready connection into a plan.

use std::mem;

use darter_commands::spec::Flag;
use darter_commands::{Error, ShardSet};
use darter_resp::{Args, Limits, Request};

use super::plan::{Plan, Run, Step};
use crate::acl::guards;
use crate::connection::{Connection, Input, Phase, Taken};
use crate::core::Core;
use crate::errand::NEXT_ERRAND;
use crate::error::Refusal;
use crate::session::transaction;
use crate::table::{Action, Row};
use crate::upkeep::UPKEEP;
use crate::{ConnectionId, admission, scripting};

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
pub fn fill(core: &mut Core, plan: &mut Plan) -> usize {
    if core.errands.place_next() {
        plan.start_with(core, &NEXT_ERRAND, core.server.all_shards());
        return 0;
    }
    if core.upkeep.is_due(core.clock) {
        core.upkeep.start();
        plan.start_with(core, &UPKEEP, core.id.into());
    }
    let (mut requests, full) = (0, FULL_ROUND.min(FULL_BATCH * core.server.shard_count()));
    while requests < full
        && let Some(id) = core.connections.next_ready()
    {
        requests += Reader { first_step: plan.steps.len(), core, plan, id }.read_run();
    }
    requests
}

impl Plan {
    /// Makes work of the core's own the first run.
    fn start_with(&mut self, core: &Core, row: &'static Row, shards: ShardSet) {
        self.add_step(row, shards, 0);
        self.runs.push(Run {
            caller: core.upkeep.caller.clone(),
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
}

/// Why reading stopped.
enum Stop {
    /// There is no whole request left.
    Starved,
    /// The run ends here, and the rest is for a later round.
    Ended,
    /// The next request waits for the end of a pause.
    Postponed,
    Refused(Option<&'static Row>, Error),
    /// A request inside MULTI.
    Queued(&'static Row, Request),
    Malformed(Error),
    /// The connection is dropped without a word.
    Intruder,
}

struct Reader<'a> {
    core: &'a mut Core,
    plan: &'a mut Plan,
    id: ConnectionId,
    first_step: usize,
}

impl Reader<'_> {
    fn connection(&mut self) -> &mut Connection {
        self.core.connections.get_mut(self.id).expect("a ready connection exists")
    }

    fn has_steps(&self) -> bool {
        self.plan.steps.len() > self.first_step
    }

    fn read_run(mut self) -> usize {
        let connection = self.connection();
        let mut input = mem::take(&mut connection.input);
        let mut requests = 0;
        let starved = if let Some(errand) = connection.errands.pop() {
            self.add_errand(errand);
            false
        } else if connection.phase >= Phase::Closing || connection.session.is_waiting() {
            true
        } else {
            // What applies to one request only needs a run to itself.
            let is_special = connection.session.expire_one_shots();
            let granted = if is_special { 1 } else { connection.meter.longest_run };
            let mut allowance = granted;
            let starved = self.read_requests(&mut input, &mut allowance);
            requests = granted - allowance;
            if is_special && requests > 0 {
                self.connection().session.spend_one_shots();
            }
            starved
        };

        let taken = input.take(&mut self.core.connections.inputs);
        let (id, has_steps) = (self.id, self.has_steps());
        let clock = self.core.clock;
        let connection = self.connection();
        let activity = &connection.session.caller.client.activity;
        if requests > 0 {
            activity.touch(clock);
            activity.commands.add(requests as u64);
        }
        if connection.phase < Phase::Closing {
            connection.input = input;
        }
        if has_steps {
            connection.in_round = true;
            connection.meter.lent_input = taken.buffer.capacity();
            let caller = connection.session.caller.clone();
            let steps = self.first_step..self.plan.steps.len();
            self.plan.runs.push(Run { caller, input: taken, steps });
            self.core.connections.measure(id);
        } else {
            let connections = &mut self.core.connections;
            connections.inputs.give(taken.buffer);
            connections.measure(id);
            if starved { connections.wind_down(id) } else { connections.wake(id) }
        }
        1 + requests
    }

    /// Returns whether the input ran out.
    fn read_requests(&mut self, input: &mut Input, allowance: &mut usize) -> bool {
        loop {
            let stop = self.read_steps(input, allowance);
            let last_span = self.plan.steps.last().map_or(0, |step| step.spans.end);
            self.plan.spans.truncate(last_span as usize);
            match stop {
                Stop::Starved => return true,
                Stop::Ended => return false,
                Stop::Postponed => {
                    self.core.postponed.insert(self.id);
                    return true;
                }
                Stop::Queued(row, request) => {
                    transaction::enqueue(&mut self.connection().session, row, request);
                    self.core.connections.answer(self.id, |reply| reply.raw(b"+QUEUED\r\n"));
                }
                Stop::Refused(row, error) => {
                    row.inspect(|row| self.core.stats().of(row).rejected.add(1));
                    let error = transaction::spoil(&mut self.connection().session, row, error);
                    self.refuse(error);
                    if self.has_steps() {
                        return false;
                    }
                }
                Stop::Intruder => {
                    self.core.connections.end(self.id, Phase::Dropped);
                    return false;
                }
                Stop::Malformed(error) => {
                    self.refuse(error);
                    self.core.connections.end(self.id, Phase::Closing);
                    return false;
                }
            }
        }
    }

    /// The path of every ordinary request.
    #[inline]
    fn read_steps(&mut self, input: &mut Input, allowance: &mut usize) -> Stop {
        let (core, plan) = (&*self.core, &mut *self.plan);
        let session = &core.connections.get(self.id).expect("a ready connection exists").session;
        let max_bulk_len = core.settings.proto_max_bulk_len;
        let limits = Limits { max_bulk_len, authenticated: session.is_admitted(&core.users) };
        let names = core.server.names_for(session.caller.login);
        let (paused, activity) = (core.pause.at(core.clock), &session.caller.client.activity);
        while *allowance > 0 {
            let (position, first_span) = (input.position(), plan.spans.len());
            match input.parse(limits, &mut plan.spans) {
                Ok(true) => *allowance -= 1,
                Ok(false) => return Stop::Starved,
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
            if paused.is_some_and(|paused| paused.holds_back(core, session, row, request)) {
                input.put_back(position, &plan.spans[first_span..]);
                *allowance += 1;
                return Stop::Postponed;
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
                return Stop::Ended;
            }
            if row.has(Flag::Blocking) || matches!(row.action, Action::Session(_)) {
                break;
            }
        }
        Stop::Ended
    }

    fn refuse(&mut self, error: Error) {
        if self.has_steps() {
            self.connection().session.refusal = Some(error);
            self.add_errand(&REFUSE);
        } else {
            self.core.stats().count_error(error.to_string());
            self.core.connections.answer(self.id, |reply| error.write(reply));
        }
    }

    fn add_errand(&mut self, errand: &'static Row) {
        let connection = self.core.connections.get(self.id).expect("a ready connection exists");
        let shards = errand.shards(self.core, &connection.session, Args::default());
        self.plan.add_step(errand, shards, self.plan.spans.len());
    }
}
