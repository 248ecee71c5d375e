//! Decides, for each request of a round, between a batch and a job.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use darter_commands::spec::{Find, Flag, Reach};
use darter_commands::{ShardId, ShardSet};
use darter_config::EventClasses;

use super::plan::{Op, Plan, Step};
use super::{Answer, Round, Route};
use crate::core::Core;
use crate::memory::Pressure;
use crate::table::Action;
use crate::timing;

/// Circumstances in which the order shows in more than replies, so that batches will not do.
#[derive(Default)]
pub struct Conditions {
    monitors: Arc<AtomicUsize>,
    listeners: Arc<AtomicUsize>,
    spanning_waits: Arc<AtomicUsize>,
}

/// Keeps a condition in force until it is dropped.
#[derive(Debug)]
pub struct Hold(Arc<AtomicUsize>);

impl Hold {
    fn new(count: &Arc<AtomicUsize>) -> Self {
        count.fetch_add(1, SeqCst);
        Hold(count.clone())
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct Policy {
    only_jobs: bool,
    pub(super) wakers_take_all: bool,
}

impl Conditions {
    /// Someone follows commands as they run, and must see each connection's in order. Every
    /// request is then a job.
    pub fn monitor(&self) -> Hold {
        Hold::new(&self.monitors)
    }

    /// Someone would do the same through keyspace notifications, if commands sent any.
    pub fn listener(&self) -> Hold {
        Hold::new(&self.listeners)
    }

    /// A client may be blocked on keys in several shards. It is served in the same instant as the
    /// write that wakes it, so any write that could takes every shard. That includes every call of
    /// a function, which is why a change to the libraries takes this hold too.
    pub fn spanning_wait(&self) -> Hold {
        Hold::new(&self.spanning_waits)
    }

    pub fn any_held(&self) -> bool {
        [&self.monitors, &self.listeners, &self.spanning_waits].iter().any(|it| it.load(SeqCst) > 0)
    }

    pub(super) fn policy(&self, events: EventClasses) -> Policy {
        const OF_NO_COMMAND: [EventClasses; 4] = [
            EventClasses::KEYSPACE,
            EventClasses::KEYEVENT,
            EventClasses::EXPIRED,
            EventClasses::EVICTED,
        ];
        let commands_notify = !OF_NO_COMMAND
            .into_iter()
            .fold(EventClasses::NONE, |all, class| all | class)
            .contains(events);
        Policy {
            only_jobs: self.monitors.load(SeqCst) > 0
                || (commands_notify && self.listeners.load(SeqCst) > 0),
            wakers_take_all: self.spanning_waits.load(SeqCst) > 0,
        }
    }
}

impl Round {
    pub(super) fn route(&mut self, core: &Core, policy: Policy) {
        self.asked.iter().for_each(|shard| self.batch_mut(shard).ops.clear());
        self.answers.clear();
        self.routes.clear();
        self.jobs.clear();
        (self.asked, self.borrows) = (ShardSet::NONE, ShardSet::NONE);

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
        let roams = matches!(step.row.action, Action::Data(_) | Action::Roaming(_));
        if !roams || step.row.has(Flag::Blocking) || shards != step.shards {
            return false;
        }
        if let Some(shard) = shards.only() {
            self.add_op(shard, whole);
            if matches!(step.row.action, Action::Roaming(_)) {
                self.batch_mut(shard).has_script = true;
            }
            return true;
        }
        // Only a request that runs whole can be timed for SLOWLOG.
        if timing::times_everything(&core.settings) {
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

impl Step {
    /// How many arguments go with each key, itself included, if the step can be split by key.
    pub(super) fn part_width(&self) -> Option<usize> {
        match (self.row.spec.reach, self.row.spec.keys.first()?.find) {
            (Reach::EachKey(_), Find::Range { step, .. }) => Some(step),
            _ => None,
        }
    }
}
