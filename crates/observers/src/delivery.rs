//! What a core sends to connections, each part marked with its position in the one order.

use std::mem;
use std::ops::Range;

use darter_base::{Client, ConnectionId};
use darter_resp::{Mark, Reply};
use darter_sequencer::{Sequence, ShardId, ShardSet};

use crate::push::{Pusher, Shape};

/// A point in the one order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub round: Sequence,
    /// Counts the round's requests in the order that they take effect.
    pub request: u32,
    /// Counts the parts of a request that is split. Its reply is at 0, before all that it causes.
    pub part: u32,
}

impl Position {
    /// Between `round` and the next.
    pub fn after(round: Sequence) -> Self {
        Position { round, request: u32::MAX, part: 1 }
    }

    pub fn of_reply(self) -> Self {
        Position { part: 0, ..self }
    }
}

#[derive(Clone, Copy)]
pub enum Content {
    Push(Shape),
    /// The reply that ends a blocked client's wait.
    Unblock,
    /// Closes the connection once its output is sent.
    HangUp,
    Reply,
    /// The last reply of a run, after which the connection's next requests may be read.
    LastReply,
}

pub struct Delivery {
    pub position: Position,
    pub to: ConnectionId,
    pub content: Content,
    pub body: Range<Mark>,
}

/// Deliveries for one core's connections.
#[derive(Default)]
pub struct Deliveries {
    pub list: Vec<Delivery>,
    pub bodies: Reply,
    /// What they count as in that core's [`crate::Backlog`].
    pub counted_bytes: usize,
}

impl Deliveries {
    pub fn bytes(&self) -> usize {
        self.bodies.len() + self.list.len() * size_of::<Delivery>()
    }
}

/// The deliveries that a core has made and has yet to send.
pub struct Outbox {
    /// Where in the order the running command is.
    pub position: Position,
    cores: Box<[Deliveries]>,
    used: ShardSet,
}

impl Outbox {
    pub fn new(cores: usize) -> Self {
        let cores = (0..cores).map(|_| Deliveries::default()).collect();
        Outbox { position: Position::default(), cores, used: ShardSet::NONE }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.used.is_empty()
    }

    /// Each core gets one copy of the body.
    pub fn add<'c>(
        &mut self,
        to: impl IntoIterator<Item = &'c Client>,
        content: Content,
        body: &Reply,
    ) {
        let mut copied_to = ShardSet::NONE;
        for client in to {
            let Deliveries { list, bodies, .. } = &mut self.cores[client.core.index()];
            let body = match list.last() {
                Some(last) if copied_to.contains(client.core) => last.body.clone(),
                _ => {
                    let start = bodies.mark();
                    bodies.append(body);
                    start..bodies.mark()
                }
            };
            list.push(Delivery { position: self.position, to: client.connection, content, body });
            copied_to |= client.core;
        }
        self.used |= copied_to;
    }

    pub fn bytes(&self) -> usize {
        self.used.iter().map(|core| self.cores[core.index()].bytes()).sum()
    }

    pub fn pop(&mut self) -> Option<(ShardId, Deliveries)> {
        let core = self.used.iter().next()?;
        self.used = self.used - core;
        Some((core, mem::take(&mut self.cores[core.index()])))
    }
}

impl Pusher for Outbox {
    fn push<'c>(&mut self, to: impl IntoIterator<Item = &'c Client>, shape: Shape, body: &Reply) {
        self.add(to, Content::Push(shape), body);
    }
}
