//! Gives a round its place in the order.

use darter_sequencer::{Moment, OpenRounds, Placement, ShardId, ShardSet};

use super::Round;
use super::bundle::may_keep;
use super::route::Policy;
use crate::execution::Core;
use crate::script_state::Generation;

/// Where a round stands in the order.
#[derive(Clone, Copy, Default)]
pub(super) struct Place {
    /// A round that needs no shard takes none.
    pub is_taken: bool,
    /// The core of the round before, if that keeps the bundle.
    pub keeper_before: Option<ShardId>,
    /// Whether its shards come as that bundle.
    pub is_bundled: bool,
    /// If it keeps the bundle itself, the time when that is to go home.
    pub keeps_until: Option<i64>,
}

impl Policy {
    #[inline]
    fn of(core: &Core, read_in: Generation) -> Self {
        let server = &core.server;
        Policy {
            is_monitored: server.monitoring.holds(),
            code_takes_all: server.changing_libraries.holds()
                || server.scripting.routing_generation() != read_in,
            is_bundled: false,
        }
    }
}

impl Round {
    /// Routes the requests and takes a place. The routing has to suit the state of the server at that
    /// very place, so it is checked between reading the tail of the order and appending to it.
    pub(super) fn take_place(
        &mut self,
        core: &mut Core,
        open: &mut OpenRounds,
        read_in: Generation,
    ) {
        let mut policy = Policy::of(core, read_in);
        self.route(core, policy);
        self.moment = loop {
            let tail = core.server.sequencer.order.tail();
            core.read_clock();
            let (server, now, current) = (&core.server, core.clock, Policy::of(core, read_in));
            if current != policy || !server.spanning_waits.confirm(&mut self.lookups) {
                policy = current;
                self.route(core, policy);
                continue;
            }
            if self.asked.is_empty() {
                self.place = Place::default();
                break Moment { sequence: tail.sequence(), now };
            }
            let (before, all) = (server.sequencer.order.demand(tail), server.all_shards());

            let demand = before.after(core.id, self.need, now, || may_keep(core));
            self.place = Place {
                is_taken: true,
                keeper_before: before.keeper,
                is_bundled: before.keeper.is_some()
                    && (self.borrows == all || demand.keeper.is_some()),
                keeps_until: demand.keeper.map(|_| demand.ends_at(now)),
            };
            let shards = match self.place {
                Place { is_bundled: true, .. } => ShardSet::NONE,
                Place { keeps_until: Some(_), .. } => all,
                _ => self.asked,
            };
            let issue = |shard, ticket| self.batch_mut(shard).ticket = ticket;
            if let Some(moment) =
                server.sequencer.place(open, tail, Placement { shards, clock: now, demand }, issue)
            {
                core.stats.rounds.add(1);
                break moment;
            }
        };
        core.stats.loans.add((self.borrows - core.id).len() as u64);
        if self.place.is_bundled {
            self.route(core, Policy { is_bundled: true, ..policy });
            self.asked = ShardSet::NONE;
            self.borrows = core.server.all_shards();
        } else if self.place.keeps_until.is_some() {
            self.asked = core.server.all_shards();
            self.borrows = self.asked;
        }
    }
}
