//! Work that any thread can have done at one point of the order, with every shard at hand.

use std::collections::VecDeque;
use std::sync::mpsc::{self, Receiver};

use crate::call::Call;
use crate::mail::Message;
use crate::table::{Action, Row};
use crate::{Server, ShardId};

pub type Errand = Box<dyn FnOnce(&mut Call) + Send>;

/// Runs the oldest errand, in a round that has nothing else.
pub static NEXT_ERRAND: Row = Row::errand(
    Action::Server(|call, _, _| {
        call.core.errands.placed.pop_front().expect("each has a round")(call);
        Ok(())
    }),
    |core, _, _| core.server.all_shards(),
);

#[derive(Default)]
pub struct Errands {
    pub waiting: VecDeque<Errand>,
    /// Those that have a place in the order.
    placed: VecDeque<Errand>,
}

impl Errands {
    /// Returns whether there is one for the round that is being started.
    #[inline]
    pub fn place_next(&mut self) -> bool {
        self.waiting.pop_front().map(|errand| self.placed.push_back(errand)).is_some()
    }
}

impl Server {
    /// Errands run on the first core, in the order sent. No core may wait for the outcome.
    pub(crate) fn errand<R: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Call) -> R + Send + 'static,
    ) -> Receiver<R> {
        let (sender, outcome) = mpsc::channel();
        let errand = Box::new(move |call: &mut Call| drop(sender.send(work(call))));
        self.post(ShardId::new(0), Message::Errand(errand));
        outcome
    }
}
