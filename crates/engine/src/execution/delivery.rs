//! Sends each listener its replies and pushes in the one order.
//!
//! A listener is a connection that can be sent more than its replies: a subscriber, a monitor, or one
//! that hears invalidations. All that it is sent passes through its core's reorder buffer.

use darter_base::ConnectionId;
use darter_connection::{Claim, Phase};
use darter_observers::{Backlog, Content, Deliveries, Delivery, Listening};
use darter_resp::{Protocol, Reply};
use darter_sequencer::Sequence;

use super::barrier::Task;
use super::core::{Connections, Core};
use super::mail::Message;
use super::session::Session;

/// A listener's run, from when it is read until its last reply is delivered.
pub struct ListenerRun {
    /// The connection as the run found it, which is how earlier pushes have to be framed.
    protocol: Protocol,
    listening: Listening,
    /// Here once its round is done with it.
    pub claim: Option<Claim>,
}

impl ListenerRun {
    pub fn new(session: &Session) -> Self {
        ListenerRun {
            protocol: session.caller.protocol,
            listening: session.listening(),
            claim: None,
        }
    }
}

impl Core {
    /// Sends off what is in the outbox. That has to happen before its round can close.
    pub fn send_deliveries(&mut self) {
        while let Some((core, mut deliveries)) = self.outbox.pop() {
            if self.server.backlogs[core.index()].add(&mut deliveries) {
                // A slow round holds them up. A round with every shard makes the senders wait too.
                self.barrier_tasks.waiting.push_back(Task::Barrier(Box::new(|_| ())));
            }
            if core == self.id {
                self.accept_deliveries(deliveries);
            } else {
                self.post(core, Message::Deliveries(deliveries.into()));
            }
        }
    }

    pub fn accept_deliveries(&mut self, mut deliveries: Deliveries) {
        let Deliveries { list, bodies, .. } = &mut deliveries;
        // Nothing can come before the reply of a blocked client that is no listener.
        list.retain(|delivery| {
            let is_due = matches!(delivery.content, Content::Unblock | Content::HangUp)
                && self.connections.get(delivery.to).is_none_or(|it| !it.session.is_listener());
            if is_due {
                self.deliver(delivery, bodies);
            }
            !is_due
        });
        if list.is_empty() {
            self.backlog().subtract(deliveries.counted_bytes);
        } else {
            self.reorder_buffer.add(deliveries);
        }
    }

    /// Delivers what the rounds up to `through` have sent, all of which must have been accepted.
    pub fn deliver_through(&mut self, through: Sequence) {
        self.forget_subscriptions(through);
        let mut buffer = std::mem::take(&mut self.reorder_buffer);
        let freed = buffer.release(through, |delivery, bodies| self.deliver(delivery, bodies));
        self.reorder_buffer = buffer;
        self.backlog().subtract(freed);
    }

    pub fn backlog(&self) -> &Backlog {
        &self.server.backlogs[self.id.index()]
    }

    fn deliver(&mut self, delivery: &Delivery, bodies: &Reply) {
        let (id, body) = (delivery.to, delivery.body.clone());
        let Some(connection) = self.connections.get(id) else { return };
        let is_muted = connection.session.caller.muted;
        match delivery.content {
            Content::Push(shape) => write(&mut self.connections, id, |listening, output| {
                shape.write(bodies, body, listening, output)
            }),
            Content::Unblock if is_muted => {}
            Content::HangUp => self.connections.end(id, Phase::Closing),
            _ => write(&mut self.connections, id, |_, output| output.append_range(bodies, body)),
        }
        match delivery.content {
            Content::Unblock => self.unblock(id),
            Content::LastReply => {
                let run =
                    self.connections.get_mut(id).and_then(|it| it.session.listener_run.take());
                self.connections
                    .release(run.and_then(|run| run.claim).expect("its round has left it"));
            }
            Content::Push(_) | Content::HangUp | Content::Reply => {}
        }
    }
}

/// `frame` is told what the connection listens to at this point of its output.
fn write(
    connections: &mut Connections,
    id: ConnectionId,
    frame: impl FnOnce(Listening, &mut Reply),
) {
    let Some(session) = connections.get(id).map(|connection| &connection.session) else { return };
    match session.listener_run {
        Some(ListenerRun { protocol, listening, .. }) => {
            connections.push_ahead(id, protocol, |output| frame(listening, output));
        }
        None => {
            let listening = session.listening();
            connections.push(id, |output| frame(listening, output));
        }
    }
}
