//! Frames that a connection did not ask for: messages, invalidations and MONITOR's lines.

use std::mem;
use std::ops::Range;

use darter_resp::{Mark, Reply};

use crate::call::Call;
use crate::client::Client;
use crate::core::Core;
use crate::mail::Message;
use crate::{ConnectionId, Connections};

/// How a body becomes a frame. The connection's own core does that, since only it knows for sure
/// which protocol the connection speaks.
#[derive(Clone, Copy)]
pub enum Shape {
    /// The body is this many elements of a push.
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

/// The frames that are on their way to one core's connections.
#[derive(Default)]
pub struct Pushes {
    bodies: Reply,
    items: Vec<(ConnectionId, Shape, Range<Mark>)>,
}

impl Pushes {
    pub fn deliver(&self, connections: &mut Connections) {
        for (connection, shape, body) in &self.items {
            deliver(connections, *connection, *shape, &self.bodies, body.clone());
        }
    }
}

fn deliver(
    connections: &mut Connections,
    id: ConnectionId,
    shape: Shape,
    bodies: &Reply,
    body: Range<Mark>,
) {
    let is_subscribed = connections.get(id).is_some_and(|it| it.session.caller.is_subscribed);
    connections.push(id, |out| {
        match (shape, out.is_resp3()) {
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
    });
}

impl Core {
    /// Sends one body to several connections, with one copy for each other core among them.
    pub fn push_to<'c>(
        &mut self,
        clients: impl IntoIterator<Item = &'c Client>,
        shape: Shape,
        body: &Reply,
    ) {
        let mut copied_to = darter_commands::ShardSet::NONE;
        for client in clients {
            self.has_pushed = true;
            if client.core == self.id {
                deliver(
                    &mut self.connections,
                    client.connection,
                    shape,
                    body,
                    Mark::default()..body.mark(),
                );
                continue;
            }
            let pushes = &mut self.outbox[client.core.index()];
            let range = match pushes.items.last() {
                Some((.., range)) if copied_to.contains(client.core) => range.clone(),
                _ => {
                    let start = pushes.bodies.mark();
                    pushes.bodies.append(body);
                    start..pushes.bodies.mark()
                }
            };
            pushes.items.push((client.connection, shape, range));
            copied_to |= client.core;
        }
        self.outbox_used |= copied_to;
    }

    /// The size of the pushes that have yet to be posted to other cores.
    pub fn unposted_bytes(&self) -> usize {
        self.outbox_used.iter().map(|core| self.outbox[core.index()].bodies.len()).sum()
    }

    /// Posts the pushes made so far. They go before the shards are let go and before the replies,
    /// so that nothing that follows from a write can overtake its news.
    #[inline]
    pub fn post_pushes(&mut self) {
        for core in mem::take(&mut self.outbox_used).iter() {
            let pushes = mem::take(&mut self.outbox[core.index()]);
            self.server.post(core, Message::Push(pushes.into()));
        }
    }
}

impl Call<'_> {
    /// Writes what CLIENT REPLY OFF does not hold back.
    pub fn reply_even_if_muted(&mut self, reply: &mut Reply, write: impl FnOnce(&mut Reply)) {
        if self.caller.muted {
            self.core.connections.push(self.caller.client.connection, write);
        } else {
            write(reply);
        }
    }
}
