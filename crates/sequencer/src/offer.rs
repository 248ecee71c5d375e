//! A shard lent in advance, for while its core is asleep or busy with its sockets.
//!
//! Waking a core costs more than a hundred commands do. So between turns a core leaves its shard in
//! a channel of one slot, and a core whose batch is next in line may take it, run the batch and put
//! it back. The shard still moves whole and has one holder, and nobody ever waits here: a core that
//! finds the slot empty sends its batch as usual.

use std::sync::atomic::Ordering::SeqCst;

use crate::sync::{ArrayQueue, AtomicBool, fence};

pub struct Offer<S> {
    slot: ArrayQueue<S>,
    /// Whether the owner has withdrawn the offer, so that a taker has to send the shard home.
    is_wanted: AtomicBool,
}

impl<S> Default for Offer<S> {
    fn default() -> Self {
        Offer { slot: ArrayQueue::new(1), is_wanted: AtomicBool::new(false) }
    }
}

impl<S> Offer<S> {
    pub fn make(&self, shard: S) {
        self.is_wanted.store(false, SeqCst);
        self.put(shard);
    }

    pub fn withdraw(&self) -> Option<S> {
        self.is_wanted.store(true, SeqCst);
        fence(SeqCst);
        self.slot.pop()
    }

    pub fn take(&self) -> Option<S> {
        self.slot.pop()
    }

    /// Returns the shard if the owner has withdrawn the offer meanwhile, in which case the caller
    /// must send it to the owner.
    #[must_use]
    pub fn put_back(&self, shard: S) -> Option<S> {
        self.put(shard);
        fence(SeqCst);
        if self.is_wanted.load(SeqCst) { self.slot.pop() } else { None }
    }

    fn put(&self, shard: S) {
        assert!(self.slot.push(shard).is_ok(), "a shard is in one place");
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn a_withdrawn_shard_comes_home_exactly_once() {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(3);
        model.check(|| {
            let offer = Arc::new(Offer::default());
            offer.make(());
            let takers = [(); 2].map(|()| {
                let offer = offer.clone();
                loom::thread::spawn(move || offer.put_back(offer.take()?))
            });
            let withdrawn = offer.withdraw();
            let sent = takers.map(|taker| taker.join().unwrap());
            assert_eq!(sent.into_iter().chain([withdrawn]).flatten().count(), 1);
        });
    }
}
