//! Frames that a connection did not ask for: messages, invalidations and MONITOR's lines.

use std::ops::Range;

use darter_base::Client;
use darter_resp::{Mark, Reply};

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
    MonitorLine,
}

/// What a connection listens to, at some point of its output.
#[derive(Clone, Copy)]
pub struct Listening {
    pub is_subscribed: bool,
    pub is_monitor: bool,
}

impl Shape {
    /// Writes the frame whose body is a range of `bodies`, unless the connection cannot take it.
    pub fn write(self, bodies: &Reply, body: Range<Mark>, to: Listening, out: &mut Reply) {
        match (self, out.is_resp3()) {
            (Shape::MonitorLine, _) if to.is_monitor => {}
            (Shape::Message(len), _) | (Shape::Notice(len), true) => out.push(len),
            (Shape::Invalidation | Shape::RedirectedInvalidation, true) => {
                out.push(2);
                out.bulk("invalidate");
            }
            (Shape::RedirectedInvalidation, false) if to.is_subscribed => {
                out.push(3);
                out.bulk("message");
                out.bulk("__redis__:invalidate");
            }
            _ => return,
        }
        if body.is_empty() { out.null() } else { out.append_range(bodies, body) }
    }
}
