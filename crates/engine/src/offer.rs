//! A shard lent in advance, for while its core is asleep or busy with its sockets.
//!
//! Waking a core costs more than a hundred commands do. So between turns a core leaves its shard in
//! a channel of one slot, and a core whose batch is next in line may take it, run the batch and put
//! it back. The shard still moves whole and has one holder, and nobody ever waits here: a core that
//! finds the slot empty sends its batch as usual.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, fence};

use crossbeam_queue::ArrayQueue;
use darter_commands::ShardId;

use crate::Server;
use crate::mail::Message;
use crate::order::Ticket;
use crate::shard::Shard;

pub struct Offer {
    slot: ArrayQueue<Shard>,
    /// Whether the owner has withdrawn the offer, so that a taker has to send the shard home.
    is_wanted: AtomicBool,
}

impl Default for Offer {
    fn default() -> Self {
        Offer { slot: ArrayQueue::new(1), is_wanted: AtomicBool::new(false) }
    }
}

impl Offer {
    /// For the owner.
    pub fn make(&self, shard: Shard) {
        self.is_wanted.store(false, SeqCst);
        self.put(shard);
    }

    /// For the owner. If the shard is taken, it comes back as a [`Message::Return`].
    pub fn withdraw(&self) -> Option<Shard> {
        self.is_wanted.store(true, SeqCst);
        fence(SeqCst);
        self.slot.pop()
    }

    fn put(&self, shard: Shard) {
        assert!(self.slot.push(shard).is_ok(), "a shard is in one place");
    }
}

impl Server {
    /// Takes a shard that is on offer, if `ticket` is the next that it has to serve.
    pub(crate) fn take_offer(&self, id: ShardId, ticket: Ticket) -> Option<Shard> {
        let shard = self.offers[id.index()].slot.pop()?;
        if shard.audience.next_ticket == ticket {
            return Some(shard);
        }
        self.put_back(id, shard);
        None
    }

    pub(crate) fn put_back(&self, id: ShardId, shard: Shard) {
        let offer = &self.offers[id.index()];
        offer.put(shard);
        fence(SeqCst);
        if offer.is_wanted.load(SeqCst)
            && let Some(shard) = offer.slot.pop()
        {
            self.post(id, Message::Return(shard));
        }
    }
}
