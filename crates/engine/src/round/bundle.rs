//! Passes the bundle of all shards from one round to the next, and home after the last.

use std::collections::BTreeMap;
use std::mem;

use darter_sequencer::Sequence;

use super::{Driver, Round};
use crate::execution::{Core, Heir, HeldShards, Message};

/// While a round waits for the bundle, its core starts no other for this many milliseconds. Requests then
/// gather into large rounds, rather than each have the bundle come. Those that need no shard wait too.
const MAX_GATHERING_MS: i64 = 20;

/// A core's part in passing the bundle on.
#[derive(Default)]
pub struct Keeper {
    /// By the round of this core's that they wait for.
    heirs: BTreeMap<Sequence, Heir>,
    /// When to send the bundle home, if no round has asked for it by then.
    due: Option<i64>,
    /// The latest round of this core's that waits for the bundle, and until when requests gather behind it.
    awaited: Option<(Sequence, i64)>,
}

impl Keeper {
    #[inline]
    pub fn due(&self) -> Option<i64> {
        self.due
    }

    #[inline]
    pub fn awaited_until(&self) -> Option<i64> {
        self.awaited.map(|(_, until)| until)
    }

    /// Has the bundle go to `heir` as soon as this core's `round` is done with it.
    pub fn bequeath(&mut self, core: &Core, round: Sequence, heir: Heir) {
        match core.server.sequencer.relay.take(round) {
            Some(bundle) => pass_on(core, round, bundle, heir),
            None => drop(self.heirs.insert(round, heir)),
        }
    }

    fn keep(&mut self, core: &Core, round: Sequence, bundle: Box<HeldShards>, until: i64) {
        if let Some(heir) = self.heirs.remove(&round) {
            return pass_on(core, round, bundle, heir);
        }
        core.publish_tally();
        core.server.sequencer.relay.leave(round, bundle);
        self.due = Some(if may_keep(core) { until } else { core.clock });
    }
}

impl Round {
    /// Asks for the bundle that the round before has, or that it be sent home.
    pub(super) fn claim_bundle(&mut self, core: &mut Core, slot: usize, own: &mut Keeper) {
        let Some(keeper) = self.place.keeper_before else { return };
        let before = self.moment.sequence.previous();
        let heir = if self.place.is_bundled { Heir::Round(core.id, slot) } else { Heir::Home };
        match (core.server.sequencer.relay.take(before), heir) {
            (Some(mut bundle), Heir::Home) => return_shards(core, before, &mut bundle),
            (Some(bundle), Heir::Round(..)) => self.take_bundle(core, *bundle),
            (None, _) => {
                own.awaited = self
                    .place
                    .is_bundled
                    .then_some((self.moment.sequence, core.clock + MAX_GATHERING_MS));
                core.post(keeper, Message::BundleWanted(before, heir));
            }
        }
    }

    fn take_bundle(&mut self, core: &mut Core, mut bundle: HeldShards) {
        // The round before may have changed the settings or the observers since this one was read.
        core.refresh();
        let state = bundle.state(core.id);
        self.moment = state.time_floor.raise(self.moment);
        self.log_mode = state.log_mode;
        self.last_write = self.moment.sequence;
        self.loan = bundle;
    }

    /// Lets go of the shards that its jobs have had.
    pub(super) fn end_loan(&mut self, core: &Core, keeper: &mut Keeper) {
        let round = self.moment.sequence;
        if let Some(until) = self.place.keeps_until {
            let bundle = mem::replace(&mut self.loan, HeldShards::new(core.server.shard_count()));
            return keeper.keep(core, round, bundle.into(), until);
        }
        return_shards(core, round, &mut self.loan);
    }
}

impl Driver<'_> {
    pub fn receive_bundle(&mut self, core: &mut Core, slot: usize, bundle: HeldShards) {
        let mut round = self.rounds.active[slot].take().expect("a round waits for its bundle");
        self.rounds.keeper.awaited.take_if(|(awaited, _)| *awaited == round.moment.sequence);
        round.take_bundle(core, bundle);
        self.advance(core, slot, round);
    }

    /// If this core still has the bundle, starts a round, which finds that its time is up.
    pub fn end_bundle(&mut self, core: &mut Core) {
        self.rounds.keeper.due = None;
        let order = &core.server.sequencer.order;
        if order.demand(order.tail()).keeper.is_some() {
            self.start_upkeep(core);
        }
    }
}

/// A snapshot advances only while the shards are at home.
pub fn may_keep(core: &Core) -> bool {
    !core.server.persistence.snapshots.is_any_under_way()
}

fn pass_on(core: &Core, round: Sequence, mut bundle: Box<HeldShards>, heir: Heir) {
    match heir {
        Heir::Round(to, slot) => core.post(to, Message::Bundle(slot, bundle)),
        Heir::Home => return_shards(core, round, &mut bundle),
    }
}

/// `round` is the last that has had them.
fn return_shards(core: &Core, round: Sequence, held: &mut HeldShards) {
    for id in held.shards().iter() {
        let mut shard = held.take(id).expect("it is held");
        shard.state.last_write = round;
        core.post(id, Message::Return(shard));
    }
}
