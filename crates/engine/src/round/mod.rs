//! A round: the requests that one core read in one pass, and their single place in the order.
//!
//! A request that needs one shard is sent there in a [`Batch`]. The rest are *jobs*, which run on
//! the round's own core once the shards they need have been lent to it. In the one order, a round
//! is its batched requests as they were read, and then its jobs as they were read.

mod bundle;
mod dispatch;
mod finish;
mod gather;
mod intake;
mod jobs;
mod place;
mod postpone;
mod record;
mod route;

use std::ops::Range;
use std::sync::Arc;

use darter_base::Caller;
use darter_commands::keyspace::Journal;
use darter_connection::Claim;
use darter_memory::Meter;
use darter_observers::Lookups;
use darter_resp::Reply;
use darter_sequencer::{Moment, Need, OpenRounds, Sequence, ShardId, ShardSet};
use darter_write_log::LogMode;
use slab::Slab;

use self::bundle::Keeper;
use self::place::Place;

use crate::execution::{
    Batch, Connections, Continuation, Core, HeldShards, Op, OtherClients, Plan, Shard, UPKEEP,
};

/// One core's sockets.
pub trait Sockets {
    /// Sends what is waiting and takes in what has arrived, without blocking. The engine calls
    /// this only from inside a long script, which would otherwise leave its core deaf.
    fn exchange(&mut self, connections: &mut Connections);
}

/// How many finished rounds a core keeps for their buffers.
const SPARE_ROUNDS: usize = 8;

/// The most that they keep together, in bytes. A limit for each buffer alone would grow with the square
/// of the number of cores.
const MAX_SPARE_BYTES: usize = 512 << 10;

struct Round {
    plan: Arc<Plan>,
    /// By run. The core's own work has none, and a run gives its up when it is finished.
    claims: Vec<Option<Claim>>,
    moment: Moment,
    place: Place,
    need: Need,
    lookups: Lookups,
    /// One for each shard, missing while it is away.
    batches: Box<[Option<Box<Batch>>]>,
    /// The sum of their `kept_bytes`.
    batch_bytes: usize,
    /// Stands for its own buffers.
    meter: Meter,
    /// The shards that were sent a batch, and those that have answered.
    asked: ShardSet,
    answered: ShardSet,
    /// Where the reply of each batched op will be, in the order read.
    answers: Vec<Answer>,
    /// The route of each run that is not yet finished.
    routes: Vec<Route>,
    jobs: Vec<Op>,
    /// The shards that the jobs need, and those of them that have arrived.
    borrows: ShardSet,
    loan: HeldShards,
    /// The shards taken on offer, and the one of them whose batch is running.
    taken: Vec<(Box<Batch>, Shard)>,
    visited: HeldShards,
    /// The write log entries of the jobs, and where each job's end.
    journal: Journal,
    journal_ends: Vec<usize>,
    /// Unless it is off, the write log expects a record of this round.
    log_mode: LogMode,
    /// The latest write that its replies can show, which may be its own.
    last_write: Sequence,
    /// Its one run, while that waits for offloaded work.
    suspended: Option<Box<Suspended>>,
}

/// The place of one op's reply.
#[derive(Clone, Copy)]
struct Answer {
    shard: ShardId,
    index: u32,
}

/// The route of one connection's requests: some in batches, and all after those as jobs.
#[derive(Clone)]
struct Route {
    run: usize,
    answers: Range<usize>,
    awaits: ShardSet,
    jobs: Range<usize>,
    needs_loan: bool,
    /// Whether its one job needs a summary of every shard.
    surveys: bool,
}

/// A run that has offloaded work.
struct Suspended {
    /// As its commands have left it so far.
    caller: Caller,
    output: Reply,
    /// Missing until the work is done.
    continuation: Option<Continuation>,
}

/// A core's rounds in flight. One is missing from its slot while it is being worked on.
pub struct Rounds {
    pub keeper: Keeper,
    open: OpenRounds,
    active: Slab<Option<Box<Round>>>,
    #[expect(clippy::vec_box, reason = "a round keeps its box from one use to the next")]
    spare: Vec<Box<Round>>,
}

impl Rounds {
    pub fn new(core: ShardId) -> Self {
        Rounds {
            keeper: Keeper::default(),
            open: OpenRounds::new(core),
            active: Slab::new(),
            spare: Vec::new(),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.active.is_empty()
    }

    /// Keeps a round that has been cleared, if there is room for its buffers.
    #[inline]
    fn recycle(&mut self, round: Box<Round>) {
        let rounds = self.spare.iter().chain([&round]);
        let bytes: usize = rounds.map(|it| it.batch_bytes + it.meter.bytes()).sum();
        if self.spare.len() < SPARE_ROUNDS && bytes <= MAX_SPARE_BYTES {
            self.spare.push(round);
        }
    }
}

impl Round {
    fn new(core: &Core) -> Self {
        let (shards, meter) = (core.server.all_shards(), || core.server.ledger.meter(core.id));
        Round {
            plan: Arc::default(),
            claims: Vec::new(),
            moment: Moment::default(),
            place: Place::default(),
            need: Need::default(),
            lookups: Lookups::default(),
            batches: shards
                .iter()
                .map(|shard| Some(Batch::new(core.id, shard, meter()).into()))
                .collect(),
            batch_bytes: 0,
            meter: meter(),
            asked: ShardSet::NONE,
            answered: ShardSet::NONE,
            answers: Vec::new(),
            routes: Vec::new(),
            jobs: Vec::new(),
            borrows: ShardSet::NONE,
            loan: HeldShards::new(shards.len()),
            taken: Vec::new(),
            visited: HeldShards::new(shards.len()),
            journal: Journal::default(),
            journal_ends: Vec::new(),
            log_mode: LogMode::Off,
            last_write: Sequence::default(),
            suspended: None,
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
}

/// Starts a core's rounds and moves them on.
pub struct Driver<'a> {
    pub rounds: &'a mut Rounds,
    pub sockets: &'a mut dyn Sockets,
}

impl Driver<'_> {
    /// Starts a round with whatever is ready, and returns how many requests it has. It may take up
    /// the offers of the shards in `on_offer`.
    pub fn start(&mut self, core: &mut Core, on_offer: ShardSet) -> usize {
        self.start_with(core, on_offer, intake::fill)
    }

    pub fn start_upkeep(&mut self, core: &mut Core) {
        core.upkeep.start();
        self.start_with(core, ShardSet::NONE, |core, plan, claims| {
            plan.add_step(&UPKEEP, core.id.into(), 0);
            intake::add_own_run(core, plan, claims, None);
            0
        });
    }

    fn start_with(
        &mut self,
        core: &mut Core,
        on_offer: ShardSet,
        fill: fn(&mut Core, &mut Plan, &mut Vec<Option<Claim>>) -> usize,
    ) -> usize {
        core.refresh();
        let mut round = self.rounds.spare.pop().unwrap_or_else(|| Box::new(Round::new(core)));
        let read_in = core.server.scripting.routing_generation();
        let plan = Arc::get_mut(&mut round.plan).expect("its batches are back");
        let requests = fill(core, plan, &mut round.claims);
        round.take_place(core, &mut self.rounds.open, read_in);

        let slot = self.rounds.active.insert(None);
        round.claim_bundle(core, slot, &mut self.rounds.keeper);
        round.dispatch(core, slot, on_offer, self);
        self.advance(core, slot, round);
        requests
    }
}

impl OtherClients for Driver<'_> {
    fn serve(&mut self, core: &mut Core) {
        core.commit_log();
        self.sockets.exchange(&mut core.connections);
        core.read_clock();
        core.connections.end_brief_holds(core.clock);
        if core.connections.any_ready() {
            self.start(core, ShardSet::NONE);
        }
    }
}
