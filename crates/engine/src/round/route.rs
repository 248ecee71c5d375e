//! Decides, for each request of a round, between a batch and a job.

use darter_commands::spec::{Flag, KeyUse, KeyUses, Reach};
use darter_memory::Pressure;
use darter_observers::Lookups;
use darter_resp::Args;
use darter_sequencer::{Need, ShardId, ShardSet};

use super::{Answer, Round, Route};
use crate::execution::{Action, Core, Op, Plan, Row, Run, Step, times_everything};
use crate::scripting::reach::undeclared_keys;

/// What the state of the server asks of routing.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Policy {
    /// Every request is a job, so that a monitor sees the commands one after another.
    pub is_monitored: bool,
    /// A function may no longer be the one that its call was read for.
    pub code_takes_all: bool,
    /// The round is to have every shard.
    pub is_bundled: bool,
}

impl Round {
    pub(super) fn route(&mut self, core: &Core, policy: Policy) {
        self.asked.iter().for_each(|shard| self.batch_mut(shard).unroute());
        self.answers.clear();
        self.routes.clear();
        self.jobs.clear();
        self.borrows = ShardSet::NONE;
        self.need = Need::default();
        self.asked = ShardSet::NONE;
        core.server.spanning_waits.begin_lookups(&mut self.lookups);

        let (plan, all, pressure) = (self.plan.clone(), core.server.all_shards(), core.pressure());
        // A lone shard is as good as lent already, and a job writes its reply in place.
        let only_jobs = policy.is_monitored || policy.is_bundled || all.len() == 1;
        let is_plain = all.len() == 1
            || policy.is_bundled
            || !(self.lookups.are_needed() || policy.code_takes_all || pressure != Pressure::None);
        let together = |round: &mut Round, step: &Step| {
            if is_plain {
                ShardSet::NONE
            } else {
                round.needed_together(core, &plan, step, policy, pressure)
            }
        };
        for (index, run) in plan.runs.iter().enumerate() {
            let (first_answer, first_job) = (self.answers.len(), self.jobs.len());
            let (mut next, mut awaits) = (run.steps.start, ShardSet::NONE);
            let mut carrier = None;
            while !only_jobs
                && let Some(step) = plan.steps[..run.steps.end].get(next)
                && let together = together(self, step)
                && (together.is_empty() || (together | step.shards).only().is_some())
                && let Some(shards) = self.add_to_batches(core, &plan, run, next, &mut carrier)
            {
                awaits |= shards;
                next += 1;
            }
            let jobs = &plan.steps[next..run.steps.end];
            let mut borrows = ShardSet::NONE;
            let surveys =
                !only_jobs && matches!(jobs, [it] if it.shards == all && it.row.has(Flag::Surveys));
            if surveys {
                all.iter().for_each(|shard| self.batch_mut(shard).wants_summary = true);
                awaits = all;
            } else {
                for step in jobs {
                    let shards = step.shards | together(self, step);
                    self.need.add_job(shards);
                    borrows |= shards;
                }
            }
            // A monitor's lines need a position, even those of requests that need no shard. Such a run
            // waits for its place, or its connection could open rounds without end behind a slow one.
            if policy.is_monitored
                && !policy.is_bundled
                && borrows.is_empty()
                && !jobs.iter().all(|step| step.row.has(Flag::AllowBusy))
            {
                awaits = core.id.into();
            }
            self.jobs.extend((next..run.steps.end).map(|step| Op { step: step as u32, part: 0 }));
            self.borrows |= borrows;
            self.asked |= borrows | awaits;
            self.routes.push(Route {
                run: index,
                answers: first_answer..self.answers.len(),
                awaits,
                jobs: first_job..self.jobs.len(),
                needs_loan: !borrows.is_empty(),
                surveys,
            });
        }
        self.need.add_commands(self.answers.len());
    }

    /// The shards that a step has to hold all at once, for a reason beyond its own row.
    #[inline]
    fn needed_together(
        &mut self,
        core: &Core,
        plan: &Plan,
        step: &Step,
        policy: Policy,
        pressure: Pressure,
    ) -> ShardSet {
        let (row, run) = (step.row, &plan.runs[step.run as usize]);
        let runs_code = || run.flags_of(row).has(Flag::ScriptRunner);
        if (pressure == Pressure::Overrun && row.may_grow) || (policy.code_takes_all && runs_code())
        {
            return core.server.all_shards();
        }
        let is_whole = pressure == Pressure::Refusing && row.may_grow;
        let mut shards = if is_whole { step.shards } else { ShardSet::NONE };
        if self.lookups.are_needed() && (may_wake(row, &self.lookups) || run.task.is_some()) {
            run.for_each_command(row, plan.request(step), &mut |row, request| {
                shards |= waiters_shards(core, &mut self.lookups, row, request);
            });
        }
        shards
    }

    /// Returns the shards whose batches have the step, or `None` if it has to be a job. `carrier` is
    /// the shard that runs those of the run's requests that need none, once one has been chosen.
    #[inline]
    fn add_to_batches(
        &mut self,
        core: &Core,
        plan: &Plan,
        run: &Run,
        index: usize,
        carrier: &mut Option<ShardId>,
    ) -> Option<ShardSet> {
        let (step, whole) = (&plan.steps[index], Op { step: index as u32, part: 0 });
        match (step.row.action, step.shards.only()) {
            (Action::Data(_), Some(shard)) => self.add_op(shard, whole),
            (Action::Data(_), None) => self.split(core, plan, index)?,
            (Action::AnyCore(_), only) if run.can_leave_core(step.row) => {
                match only {
                    Some(shard) => self.add_op(shard, whole),
                    None => self.split(core, plan, index)?,
                }
                if run.may_be_slow(step.row) {
                    self.need.add_script();
                    step.shards.iter().for_each(|shard| self.batch_mut(shard).stays_home = true);
                }
            }
            // PING and its kin ride with their neighbours, which would otherwise be jobs too. All
            // take the same shard, so that TIME does not go back.
            (Action::Server(_), _) if step.row.has(Flag::Stateless) => {
                let mut used = plan.steps[run.steps.clone()].iter().flat_map(|it| it.shards.iter());
                let shard = *carrier.insert(carrier.or_else(|| used.next())?);
                self.add_op(shard, whole);
                return Some(shard.into());
            }
            _ => return None,
        }
        Some(step.shards)
    }

    /// Gives each of a step's keys or shards its part, if the step can be split.
    fn split(&mut self, core: &Core, plan: &Plan, index: usize) -> Option<()> {
        // Only a request that runs whole can be timed for SLOWLOG.
        let step = &plan.steps[index];
        if times_everything(&core.settings) && !step.row.has(Flag::SkipSlowlog) {
            return None;
        }
        let (request, part) =
            (plan.request(step), |part: usize| Op { step: index as u32, part: part as u32 });
        if let Reach::EachShard(_) = step.row.spec.reach {
            step.shards.iter().for_each(|shard| self.add_op(shard, part(1 + shard.index())));
            return Some(());
        }
        let width = step.row.part_width(request)?;
        for position in (1..request.len()).step_by(width) {
            self.add_op(core.server.shard_of(&request[position]), part(position));
        }
        Some(())
    }

    #[inline]
    fn add_op(&mut self, shard: ShardId, op: Op) {
        let ops = &mut self.batch_mut(shard).ops;
        ops.push(op);
        let index = ops.len() as u32 - 1;
        self.answers.push(Answer { shard, index });
    }
}

#[inline]
fn may_wake(row: &Row, lookups: &Lookups) -> bool {
    row.may_wake || (lookups.include_deletes() && row.has(Flag::Write))
}

/// The shards that it takes to serve the clients whom a request may wake.
fn waiters_shards(core: &Core, lookups: &mut Lookups, row: &Row, request: Args) -> ShardSet {
    const FILLS: KeyUses = KeyUses::of(&[KeyUse::Insert, KeyUse::Update]);
    let (waits, mut shards) = (&core.server.spanning_waits, ShardSet::NONE);
    if may_wake(row, lookups) {
        let look_up = |position: usize, uses: KeyUses| {
            if uses.has_any(FILLS) || lookups.include_deletes() {
                shards |= waits.needed_for(&request[position], lookups);
            }
        };
        row.spec.for_each_key(request, look_up).ok();
        if let Some(code) = row.code {
            undeclared_keys(core, code, request, &mut |key| {
                shards |= waits.needed_for(key, lookups)
            });
        }
    }
    shards
}
