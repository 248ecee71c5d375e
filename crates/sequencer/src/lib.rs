//! Puts the work of all cores in one order, and carries it to the shards. It knows nothing of
//! Redis.
//!
//! A core appends a round to the [`Order`] and gets a [`Ticket`] for each shard that the round
//! needs. It posts a batch to each shard's core, whose [`ShardQueue`] gives batches out in ticket
//! order. A shard is a value with one holder at a time, so it can be lent in a message or left on
//! offer.

#![forbid(unsafe_code)]

mod mailbox;
mod offer;
mod order;
mod queue;
mod shard;
mod sync;

use crossbeam_utils::CachePadded;

pub use self::mailbox::Mailbox;
pub use self::order::{Moment, Order, Sequence, Tail, Ticket, TimeFloor};
pub use self::queue::ShardQueue;
pub use self::shard::{ShardId, ShardSet};
use crate::offer::Offer;

/// The messages that a sequencer carries, and the shards that travel in them.
pub trait Cargo {
    type Shard;

    /// The message that brings a shard back to its core.
    fn returning(shard: Self::Shard) -> Self;

    /// The ticket of the next batch that a shard is to run.
    fn next_ticket(shard: &Self::Shard) -> Ticket;
}

pub struct Sequencer<M: Cargo> {
    pub order: Order,
    mailboxes: Box<[CachePadded<Mailbox<M>>]>,
    offers: Box<[CachePadded<Offer<M::Shard>>]>,
    wake: Box<dyn Fn(ShardId) + Send + Sync>,
}

impl<M: Cargo> Sequencer<M> {
    /// `wake` is called for a core that has parked and has a message.
    pub fn new(shards: usize, wake: impl Fn(ShardId) + Send + Sync + 'static) -> Self {
        Sequencer {
            order: Order::new(shards),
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
