//! A round: the requests that one core read in one pass, and their single place in the order.
//!
//! A request that needs one shard is sent there in a [`Batch`]. The rest are *jobs*, which run on
//! the round's own core once the shards they need have been lent to it. In the one order, a round
//! is its batched requests as they were read, and then its jobs as they were read.

mod batch;
mod dispatch;
mod fence;
mod finish;
mod intake;
mod lookahead;
mod plan;
mod route;

use std::ops::Range;
use std::sync::Arc;

use darter_commands::keyspace::Journal;
use darter_commands::{ShardId, ShardSet};
use slab::Slab;

pub use batch::Batch;
pub use fence::Fence;
pub use finish::collect;
pub use plan::Terms;
use plan::{Op, Plan};
pub use route::{Conditions, Hold};

use crate::Sockets;
use crate::connection::Claim;
use crate::core::Core;
use crate::order::{Moment, Sequence};
use crate::scripting::Generation;
use crate::shard::{Held, Shard};
use crate::write_log::LogMode;

/// How many finished rounds a core keeps for their buffers.
const SPARE_ROUNDS: usize = 8;

struct Round {
    plan: Arc<Plan>,
    /// By run. The core's own work has none, and a run gives its up when it is finished.
    claims: Vec<Option<Claim>>,
    moment: Moment,
    /// One for each shard, missing while it is away.
    batches: Box<[Option<Box<Batch>>]>,
    /// The shards that were sent a batch, and those that have answered.
    asked: ShardSet,
    answered: ShardSet,
    /// Where the reply of each batched op will be, in the order read.
    answers: Vec<Answer>,
    /// The way of each run that is not yet finished.
    routes: Vec<Route>,
    jobs: Vec<Op>,
    /// The shards that the jobs need, and those of them that have arrived.
    borrows: ShardSet,
    loan: Held,
    /// The shards taken on offer, and the one of them whose batch is running.
    taken: Vec<(Box<Batch>, Shard)>,
    visited: Held,
    /// The write log entries of the jobs, and where each job's end.
    journal: Journal,
    journal_ends: Vec<usize>,
    /// Unless it is off, the write log expects a record of this round.
    log_mode: LogMode,
    /// The latest write that its replies can show, which may be its own.
    last_write: Sequence,
}

/// The place of one op's reply.
#[derive(Clone, Copy)]
struct Answer {
    shard: ShardId,
    index: u32,
}

/// The way that one connection's requests take: some in batches, and all after those as jobs.
#[derive(Clone)]
struct Route {
    run: usize,
    answers: Range<usize>,
    awaits: ShardSet,
    jobs: Range<usize>,
    needs_loan: bool,
}

/// A core's rounds in flight. One is missing from its slot while it is being worked on.
#[derive(Default)]
pub struct Rounds {
    active: Slab<Option<Box<Round>>>,
    #[expect(clippy::vec_box, reason = "a round keeps its box from one use to the next")]
    spare: Vec<Box<Round>>,
}

impl Rounds {
    pub fn is_idle(&self) -> bool {
        self.active.is_empty()
    }
}

impl Round {
    fn new(core: &Core) -> Self {
        let shards = core.server.all_shards();
        Round {
            plan: Arc::default(),
            claims: Vec::new(),
            moment: Moment::default(),
            batches: shards.iter().map(|shard| Some(Batch::new(core.id, shard).into())).collect(),
            asked: ShardSet::NONE,
            answered: ShardSet::NONE,
            answers: Vec::new(),
            routes: Vec::new(),
            jobs: Vec::new(),
            borrows: ShardSet::NONE,
            loan: Held::new(shards.len()),
            taken: Vec::new(),
            visited: Held::new(shards.len()),
            journal: Journal::default(),
            journal_ends: Vec::new(),
            log_mode: LogMode::Off,
            last_write: Sequence::default(),
        }
    }

    #[inline]
    fn batch(&self, shard: ShardId) -> &Batch {
        self.batches[shard.index()].as_deref().expect("the batch is back")
    }

    #[inline]
    fn batch_mut(&mut self, shard: ShardId) -> &mut Batch {
        self.batches[shard.index()].as_deref_mut().expect("the batch is back")
    }

    /// Routes the requests and takes a place in the order. The routing has to suit the conditions
    /// at that very place, so it is done again if they change first.
    fn take_place(&mut self, core: &mut Core, read_in: Generation) {
        let mut routed_for = None;
        self.moment = loop {
            let tail = core.server.order.tail();
            core.read_clock();
            let mut policy = core.server.conditions.policy(core.settings.notify_keyspace_events);
            // A function may have been replaced since a call of it was read.
            policy.wakers_take_all |= core.server.scripting.routing_generation() != read_in;
            if routed_for.replace(policy) != Some(policy) {
                self.route(core, policy);
            }
            if self.asked.is_empty() {
                break Moment { sequence: tail.sequence(), now: core.clock };
            }
            let asked = self.asked;
            let issue = |shard, ticket| self.batch_mut(shard).ticket = ticket;
            if let Some(moment) = core.server.order.append(tail, core.id, asked, core.clock, issue)
            {
                core.stats().rounds.add(1);
                break moment;
            }
        };
    }
}

/// Starts a round with whatever is ready, and returns how many requests it has. It may take up
/// the offers of the shards in `on_offer`.
pub fn start(core: &mut Core, on_offer: ShardSet, sockets: &mut dyn Sockets) -> usize {
    core.refresh();
    let mut round = core.rounds.spare.pop().unwrap_or_else(|| Box::new(Round::new(core)));
    let read_in = core.server.scripting.routing_generation();
    let plan = Arc::get_mut(&mut round.plan).expect("its batches are back");
    let requests = intake::fill(core, plan, &mut round.claims);
    round.take_place(core, read_in);

    let slot = core.rounds.active.insert(None);
    round.dispatch(core, slot, on_offer, sockets);
    core.stats().loans.add((round.borrows - core.id).len() as u64);
    finish::advance(core, slot, round, sockets);
    requests
}
