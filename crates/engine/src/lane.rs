//! A core's own shard, and the batches queued for it in ticket order.

use std::collections::VecDeque;

use darter_commands::ShardId;

use crate::Sockets;
use crate::core::Core;
use crate::mail::Message;
use crate::order::Ticket;
use crate::round::Batch;
use crate::shard::{Held, Shard};

pub struct Lane {
    /// Holds the shard, or nothing while it is on loan.
    pub home: Held,
    /// The batch with ticket `next`, and those after it. A gap is one still on its way.
    queue: VecDeque<Option<Box<Batch>>>,
    next: Ticket,
}

impl Lane {
    pub fn new(id: ShardId, shard: Shard, shard_count: usize) -> Self {
        let mut home = Held::new(shard_count);
        home.put(id, shard);
        Lane { home, queue: VecDeque::new(), next: Ticket::default() }
    }

    pub fn enqueue(&mut self, batch: Box<Batch>) {
        let place = batch.ticket.0.wrapping_sub(self.next.0) as usize;
        if self.queue.len() <= place {
            self.queue.resize_with(place + 1, || None);
        }
        self.queue[place] = Some(batch);
    }

    /// Runs batches until the next one has not arrived or the shard has gone on loan.
    pub fn advance(&mut self, core: &mut Core, sockets: &mut dyn Sockets) {
        while self.home.shards().contains(core.id)
            && let Some(Some(mut batch)) = self.queue.pop_front_if(|batch| batch.is_some())
        {
            self.next.0 = self.next.0.wrapping_add(1);
            batch.run(core, &mut self.home, sockets);
            let loan = if batch.lends { self.home.take(core.id) } else { None };
            core.post(batch.origin, Message::Done(batch, loan));
        }
    }
}
