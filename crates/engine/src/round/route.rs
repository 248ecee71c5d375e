//! Decides, for each request of a round, between a batch and a job.

use darter_commands::spec::Flag;
use darter_memory::Pressure;
use darter_observers::Policy;
use darter_sequencer::{ShardId, ShardSet};

use super::{Answer, Round, Route};
use crate::execution::{Action, Core, Op, Plan, Step, times_everything};

impl Round {
    pub(super) fn route(&mut self, core: &Core, policy: Policy) {
        self.asked.iter().for_each(|shard| self.batch_mut(shard).ops.clear());
        self.answers.clear();
        self.routes.clear();
        self.jobs.clear();
        self.asked = ShardSet::NONE;
        self.borrows = ShardSet::NONE;

        let (plan, all) = (self.plan.clone(), core.server.all_shards());
        // A lone shard is as good as lent already, and a job writes its reply in place.
        let only_jobs = policy.only_jobs || all.len() == 1;
        let pressure = core.pressure();
        let shards_of = |step: &Step| {
            let takes_all = (policy.wakers_take_all && step.row.may_wake)
                || (pressure == Pressure::Overrun && step.row.may_grow);
            if takes_all { all } else { step.shards }
        };
        for (index, run) in plan.runs.iter().enumerate() {
            let (first_answer, first_job) = (self.answers.len(), self.jobs.len());
            let (mut next, mut awaits) = (run.steps.start, ShardSet::NONE);
            while !only_jobs
                && let Some(step) = plan.steps[..run.steps.end].get(next)
                && !(pressure == Pressure::Refusing && step.row.may_grow && step.shards.len() > 1)
                && self.add_to_batches(core, &plan, next, shards_of(step))
            {
                awaits |= step.shards;
                next += 1;
            }
            let jobs = next..run.steps.end;
            let borrows = plan.steps[jobs.clone()].iter().map(shards_of);
            let borrows = borrows.fold(ShardSet::NONE, |all, more| all | more);
            self.jobs.extend(jobs.map(|step| Op { step: step as u32, part: 0 }));
            self.borrows |= borrows;
            self.asked |= borrows | awaits;
            self.routes.push(Route {
                run: index,
                answers: first_answer..self.answers.len(),
                awaits,
                jobs: first_job..self.jobs.len(),
                needs_loan: !borrows.is_empty(),
            });
        }
    }

    /// Returns false if the step has to be a job.
    #[inline]
    fn add_to_batches(&mut self, core: &Core, plan: &Plan, index: usize, shards: ShardSet) -> bool {
        let (step, whole) = (&plan.steps[index], Op { step: index as u32, part: 0 });
        let runs_on_any_core = matches!(step.row.action, Action::Data(_) | Action::AnyCore(_));
        if !runs_on_any_core || step.row.has(Flag::Blocking) || shards != step.shards {
            return false;
        }
        if let Some(shard) = shards.only() {
            self.add_op(shard, whole);
            if matches!(step.row.action, Action::AnyCore(_)) {
                self.batch_mut(shard).has_script = true;
            }
            return true;
        }
        // Only a request that runs whole can be timed for SLOWLOG.
        if times_everything(&core.settings) {
            return false;
        }
        let request = plan.request(step);
        let Some(width) =
            step.part_width().filter(|width| (request.len() - 1).is_multiple_of(*width))
        else {
            return false;
        };
        for position in (1..request.len()).step_by(width) {
            let part = Op { part: position as u32, ..whole };
            self.add_op(core.server.shard_of(&request[position]), part);
        }
        true
    }

    #[inline]
    fn add_op(&mut self, shard: ShardId, op: Op) {
        let ops = &mut self.batch_mut(shard).ops;
        ops.push(op);
        let index = ops.len() as u32 - 1;
        self.answers.push(Answer { shard, index });
    }
}
