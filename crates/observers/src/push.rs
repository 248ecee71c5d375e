//! Frames that a connection did not ask for: messages, invalidations and MONITOR's lines.

use std::mem;
use std::ops::Range;

use darter_base::{Client, ConnectionId};
use darter_resp::{Mark, Reply};
use darter_sequencer::{ShardId, ShardSet};

/// Sends frames to connections on any core.
pub trait Pusher {
    fn push<'c>(&mut self, to: impl IntoIterator<Item = &'c Client>, shape: Shape, body: &Reply);
}

/// How a body becomes a frame. The connection's own core does that, since only it knows for sure
/// which protocol the connection speaks.
#[derive(Clone, Copy)]
pub enum Shape {
    /// A push with this many elements, which are the body.
    Message(usize),
    /// The body is an array of keys, or empty for all keys.
    Invalidation,
    /// Like `Invalidation`, on behalf of another connection.
    RedirectedInvalidation,
    /// Like `Message`, for RESP3 only.
    Notice(usize),
    /// The body is the frame.
    Whole,
}

impl Shape {
    /// Writes the frame whose body is a range of `bodies`, unless the connection cannot take it.
    pub fn write(self, bodies: &Reply, body: Range<Mark>, is_subscribed: bool, out: &mut Reply) {
        match (self, out.is_resp3()) {
            (Shape::Whole, _) => {}
            (Shape::Message(len), _) | (Shape::Notice(len), true) => out.push(len),
            (Shape::Invalidation | Shape::RedirectedInvalidation, true) => {
                out.push(2);
                out.bulk("invalidate");
            }
            (Shape::RedirectedInvalidation, false) if is_subscribed => {
                out.push(3);
                out.bulk("message");
                out.bulk("__redis__:invalidate");
            }
            _ => return,
        }
        if body.is_empty() { out.null() } else { out.append_range(bodies, body) }
    }
}

/// The frames that are on their way to one core's connections.
#[derive(Default)]
pub struct Pushes {
    bodies: Reply,
    items: Vec<(ConnectionId, Shape, Range<Mark>)>,
}

impl Pushes {
    /// Each frame's connection and shape, and where its body is.
    pub fn iter(&self) -> impl Iterator<Item = (ConnectionId, Shape, &Reply, Range<Mark>)> {
        self.items.iter().map(|(id, shape, body)| (*id, *shape, &self.bodies, body.clone()))
    }
}

/// The pushes that one core has for the others and has yet to post.
pub struct Outbox {
    cores: Box<[Pushes]>,
    used: ShardSet,
}

impl Outbox {
    pub fn new(cores: usize) -> Self {
        Outbox { cores: (0..cores).map(|_| Pushes::default()).collect(), used: ShardSet::NONE }
    }

    /// `copied_to` holds the cores that have this body already, so that each core gets one copy.
    pub fn add(&mut self, client: &Client, shape: Shape, body: &Reply, copied_to: &mut ShardSet) {
        let pushes = &mut self.cores[client.core.index()];
        let range = match pushes.items.last() {
            Some((.., range)) if copied_to.contains(client.core) => range.clone(),
            _ => {
                let start = pushes.bodies.mark();
                pushes.bodies.append(body);
                start..pushes.bodies.mark()
            }
        };
        pushes.items.push((client.connection, shape, range));
        *copied_to |= client.core;
        self.used |= client.core;
    }

    pub fn bytes(&self) -> usize {
        self.used.iter().map(|core| self.cores[core.index()].bodies.len()).sum()
    }

    pub fn drain(&mut self) -> impl Iterator<Item = (ShardId, Pushes)> {
        let used = mem::take(&mut self.used);
        used.iter().map(|core| (core, mem::take(&mut self.cores[core.index()])))
    }
}
