//! Puts the work of all cores in one order, and carries it to the shards. It knows nothing of
//! Redis.
//!
//! A core appends a round to the [`Order`] and gets a [`Ticket`] for each shard that the round
//! needs. It posts a batch to each shard's core, whose [`ShardQueue`] gives batches out in ticket
//! order. A shard is a value with one holder at a time, so it can be lent in a message or left on
//! offer.

#![forbid(unsafe_code)]

mod bundle;
mod mailbox;
mod offer;
mod order;
mod progress;
mod queue;
mod shard;
mod sync;

use crossbeam_utils::CachePadded;

pub use self::bundle::{Demand, Need, Relay};
pub use self::mailbox::Mailbox;
pub use self::order::{Moment, Order, Placement, Sequence, Tail, Ticket, TimeFloor};
pub use self::progress::OpenRounds;
pub use self::queue::ShardQueue;
pub use self::shard::{ShardId, ShardSet};
use crate::offer::Offer;
use crate::progress::Progress;

/// The messages that a sequencer carries, and the shards that travel in them.
pub trait Cargo {
    type Shard;
    /// All the shards together.
    type Bundle;

    /// The message that wakes a core because a round has closed.
    const CLOSED: Self;

    /// The message that brings a shard back to its core.
    fn returning(shard: Self::Shard) -> Self;

    /// The ticket of the next batch that a shard is to run.
    fn next_ticket(shard: &Self::Shard) -> Ticket;
}

pub struct Sequencer<M: Cargo> {
    pub order: Order,
    pub relay: Relay<M::Bundle>,
    progress: Progress,
    mailboxes: Box<[CachePadded<Mailbox<M>>]>,
    offers: Box<[CachePadded<Offer<M::Shard>>]>,
    wake: Box<dyn Fn(ShardId) + Send + Sync>,
}

impl<M: Cargo> Sequencer<M> {
    /// `wake` is called for a core that has parked and has a message.
    pub fn new(shards: usize, wake: impl Fn(ShardId) + Send + Sync + 'static) -> Self {
        Sequencer {
            order: Order::new(shards),
            relay: Relay::default(),
            progress: Progress::new(shards),
            mailboxes: (0..shards).map(|_| CachePadded::default()).collect(),
            offers: (0..shards).map(|_| CachePadded::default()).collect(),
            wake: Box::new(wake),
        }
    }

    #[inline]
    pub fn shard_count(&self) -> usize {
        self.mailboxes.len()
    }

    #[inline]
    pub fn mailbox(&self, core: ShardId) -> &Mailbox<M> {
        &self.mailboxes[core.index()]
    }

    pub fn post(&self, to: ShardId, message: M) {
        if self.mailbox(to).push(message) {
            (self.wake)(to);
        }
    }

    /// Appends a round as [`Order::append`] does. It is open until [`Sequencer::close`].
    #[inline]
    pub fn place(
        &self,
        own: &mut OpenRounds,
        tail: Tail,
        round: Placement,
        issue: impl FnMut(ShardId, Ticket),
    ) -> Option<Moment> {
        self.progress.open(own, tail.sequence().next());
        let moment = self.order.append(tail, own.core(), round, issue);
        if moment.is_none() {
            self.announce_close(self.progress.cancel(own));
        }
        moment
    }

    /// Declares that a round has posted all that it ever will.
    #[inline]
    pub fn close(&self, own: &mut OpenRounds, round: Sequence) {
        self.announce_close(self.progress.close(own, round));
    }

    /// The round up to which all are closed. What they posted is in the mailboxes by now.
    pub fn closed_through(&self) -> Sequence {
        self.progress.closed_through(self.order.tail().sequence())
    }

    /// Has a message sent to `core` when it is worth asking again whether `round` is among those.
    pub fn wake_on_close(&self, core: ShardId, round: Sequence) {
        if !self.progress.wake_on_close(core, round) {
            self.post(core, M::CLOSED);
        }
    }

    #[inline]
    fn announce_close(&self, cores: ShardSet) {
        cores.iter().for_each(|core| self.post(core, M::CLOSED));
    }

    /// Leaves a shard on offer. Only the shard's own core may call this.
    pub fn offer(&self, id: ShardId, shard: M::Shard) {
        self.offers[id.index()].make(shard);
    }

    /// Takes an offered shard back, for its own core. If another core is using the shard, this
    /// returns `None` and the shard comes back as a message.
    pub fn withdraw_offer(&self, id: ShardId) -> Option<M::Shard> {
        self.offers[id.index()].withdraw()
    }

    /// Takes a shard that is on offer, if `ticket` is the next that it has to serve.
    pub fn take_offer(&self, id: ShardId, ticket: Ticket) -> Option<M::Shard> {
        let shard = self.offers[id.index()].take()?;
        if M::next_ticket(&shard) == ticket {
            return Some(shard);
        }
        self.put_back(id, shard);
        None
    }

    /// Puts a taken shard back on offer, or sends it to its core if the offer has been withdrawn.
    pub fn put_back(&self, id: ShardId, shard: M::Shard) {
        if let Some(shard) = self.offers[id.index()].put_back(shard) {
            self.post(id, M::returning(shard));
        }
    }
}
