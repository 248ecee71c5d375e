//! The lock-free channel to one core.
//!
//! A core has one channel for all senders, so a message never overtakes one that caused it.

use std::sync::atomic::Ordering::SeqCst;

use crate::sync::{AtomicBool, SegQueue, fence};

pub struct Mailbox<M> {
    queue: SegQueue<M>,
    is_parked: AtomicBool,
}

impl<M> Default for Mailbox<M> {
    fn default() -> Self {
        Mailbox { queue: SegQueue::default(), is_parked: AtomicBool::new(false) }
    }
}

impl<M> Mailbox<M> {
    /// Returns whether the mailbox's core is parked, and so has to be woken.
    #[must_use]
    pub(crate) fn push(&self, message: M) -> bool {
        self.queue.push(message);
        fence(SeqCst);
        self.is_parked.load(SeqCst) && self.is_parked.swap(false, SeqCst)
    }

    pub fn pop(&self) -> Option<M> {
        self.queue.pop()
    }

    pub fn len(&self) -> usize {
        self.queue.len()
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// Asks to be woken by the next message. Returns false if there is one already.
    pub fn park(&self) -> bool {
        self.is_parked.store(true, SeqCst);
        fence(SeqCst);
        self.is_empty()
    }

    pub fn unpark(&self) {
        if self.is_parked.load(SeqCst) {
            self.is_parked.store(false, SeqCst);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn a_core_never_sleeps_through_a_message() {
        loom::model(|| {
            let mailbox = Arc::new(Mailbox::default());
            let senders = [(); 2].map(|()| {
                let mailbox = mailbox.clone();
                loom::thread::spawn(move || mailbox.push(()))
            });
            let sleeps = mailbox.park();
            let wake_ups = senders.map(|sender| usize::from(sender.join().unwrap()));
            assert!(!sleeps || wake_ups.iter().sum::<usize>() == 1);
        });
    }
}
