//! A core's connections, from the side of the engine. `wire` is the side of the sockets.

mod durability;
mod flow;
mod input;
mod limits;
mod pool;
mod schedule;
mod wire;

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use darter_config::Settings;
use darter_resp::Reply;
use slab::Slab;

pub(crate) use input::{Input, Taken};
pub(crate) use limits::{Breach, Meter};
pub(crate) use pool::{Pool, recycle};
pub(crate) use schedule::Claim;
pub use wire::{Output, Token};

use self::flow::Flow;
use self::schedule::Schedule;
use crate::order::Sequence;
use crate::published::Snapshot;
use crate::session::Session;
use crate::stats::Stats;
use crate::table::Row;
use crate::{Server, ShardId};

/// Names a connection on its core, and never a later one in the same slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId {
    slot: u32,
    generation: u32,
}

impl ConnectionId {
    pub(crate) const NONE: ConnectionId = ConnectionId { slot: u32::MAX, generation: 0 };
}

/// A connection only ever moves down this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    Open,
    /// The client has sent its last byte. What it sent is still served.
    InputEnded,
    /// It takes no more requests, and closes once its output is sent.
    Closing,
    /// It closes at once.
    Dropped,
    /// The socket is closed. The slot stays until its last round and errands are done.
    Closed,
}

pub(crate) struct Connection {
    pub session: Session,
    pub input: Input,
    /// Work for the engine to do on its behalf before its next request.
    pub errands: Vec<&'static Row>,
    pub phase: Phase,
    pub meter: Meter,
    /// The last logged round that it had a part in, which is at or after its last write.
    pub last_logged: Sequence,
    /// How many rounds its output and its next request wait to be flushed.
    log_holds: u32,
    schedule: Schedule,
    flow: Flow,
    token: Token,
    generation: u32,
    output: Reply,
    /// Frames from elsewhere, waiting behind the replies that its round owes it.
    pushes: Reply,
    /// The size of the output that the socket has been given and has not finished, in bytes.
    sending: usize,
    /// Whether a send has failed. Its requests still run, and their replies are thrown away.
    is_output_closed: bool,
    is_flushing: bool,
}

impl Connection {
    /// Whether a round owes it replies.
    #[inline]
    pub fn is_in_round(&self) -> bool {
        self.schedule == Schedule::InRound
    }

    #[inline]
    pub fn takes_output(&self) -> bool {
        self.phase < Phase::Dropped && !self.is_output_closed
    }
}

pub struct Connections {
    server: Arc<Server>,
    core: ShardId,
    pub(crate) settings: Snapshot<Settings>,
    pub(crate) inputs: Pool<Vec<u8>>,
    outputs: Pool<Reply>,
    slots: Slab<Connection>,
    generation: u32,
    /// Those that may have a request or an errand.
    ready: VecDeque<ConnectionId>,
    /// Those that may have something to tell their socket.
    flushing: VecDeque<ConnectionId>,
    awaiting_log: Vec<(ConnectionId, Sequence)>,
    /// In milliseconds since the Unix epoch.
    pub(crate) next_patrol: Option<i64>,
}

impl Connections {
    pub(crate) fn new(server: Arc<Server>, core: ShardId) -> Self {
        Connections {
            settings: server.settings(),
            server,
            core,
            inputs: Pool::default(),
            outputs: Pool::default(),
            slots: Slab::new(),
            generation: 0,
            ready: VecDeque::new(),
            flushing: VecDeque::new(),
            awaiting_log: Vec::new(),
            next_patrol: None,
        }
    }

    #[inline]
    fn stats(&self) -> &Stats {
        &self.server.stats[self.core.index()]
    }

    #[inline]
    pub(crate) fn get(&self, id: ConnectionId) -> Option<&Connection> {
        self.slots.get(id.slot as usize).filter(|it| it.generation == id.generation)
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, id: ConnectionId) -> Option<&mut Connection> {
        self.slots.get_mut(id.slot as usize).filter(|it| it.generation == id.generation)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    #[inline]
    pub(crate) fn claimed(&self, claim: &Claim) -> &Connection {
        &self.slots[claim.id().slot as usize]
    }

    #[inline]
    pub(crate) fn claimed_mut(&mut self, claim: &Claim) -> &mut Connection {
        &mut self.slots[claim.id().slot as usize]
    }

    pub(crate) fn send_on_errand(&mut self, id: ConnectionId, errand: &'static Row) {
        if let Some(connection) = self.get_mut(id) {
            connection.errands.push(errand);
            self.wake(id);
        }
    }

    /// Borrows a connection's output, to be put back with [`Connections::put_output`].
    #[inline]
    pub(crate) fn take_output(&mut self, id: ConnectionId) -> Reply {
        let output = self.get_mut(id).map(|connection| mem::take(&mut connection.output));
        output.filter(|output| output.capacity() > 0).unwrap_or_else(|| self.outputs.take())
    }

    #[inline]
    pub(crate) fn put_output(&mut self, id: ConnectionId, output: Reply) {
        match self.get_mut(id) {
            Some(connection) if connection.takes_output() && !output.is_empty() => {
                connection.output = output;
                self.flush(id);
            }
            _ => self.outputs.give(output),
        }
    }

    /// Writes to a connection, after every reply that it is owed.
    pub(crate) fn push(&mut self, id: ConnectionId, write: impl FnOnce(&mut Reply)) {
        let Some(connection) = self.get_mut(id).filter(|it| it.takes_output()) else { return };
        let protocol = connection.session.caller.protocol;
        if connection.is_in_round() {
            connection.pushes.set_protocol(protocol);
            write(&mut connection.pushes);
            return self.measure(id);
        }
        let mut output = self.take_output(id);
        output.set_protocol(protocol);
        write(&mut output);
        self.put_output(id, output);
        self.measure(id);
    }

    /// Writes the reply to a request that is in no round, unless replies are turned off.
    pub(crate) fn answer(&mut self, id: ConnectionId, write: impl FnOnce(&mut Reply)) {
        if self.get(id).is_some_and(|connection| !connection.session.caller.muted) {
            self.push(id, write);
        }
    }

    /// Moves the frames that were waiting for a connection's replies to its borrowed `output`.
    #[inline]
    pub(crate) fn release_pushes(&mut self, id: ConnectionId, output: &mut Reply) {
        if let Some(connection) = self.get_mut(id).filter(|it| !it.pushes.is_empty()) {
            output.append(&mem::take(&mut connection.pushes));
        }
    }

    /// Moves a connection on to `phase`, unless it is further already.
    pub(crate) fn end(&mut self, id: ConnectionId, phase: Phase) {
        let Some(connection) = self.get_mut(id).filter(|it| it.phase < phase) else { return };
        let was_serving = mem::replace(&mut connection.phase, phase) < Phase::Closing;
        let client = connection.session.caller.client.clone();
        client.mark_gone();
        if was_serving && phase >= Phase::Closing {
            connection.input = Input::default();
            connection.errands.extend(connection.session.farewells());
        }
        if phase >= Phase::Dropped {
            self.server.clients.remove(client.id);
        }
        self.wake(id);
        self.flush(id);
    }

    fn remove(&mut self, id: ConnectionId) {
        let Connection { session, meter, .. } = self.slots.remove(id.slot as usize);
        self.settle(meter);
        self.stats().blocked_clients.subtract(session.blocked.is_some().into());
    }

    #[inline]
    fn flush(&mut self, id: ConnectionId) {
        if self.get_mut(id).is_some_and(|it| !mem::replace(&mut it.is_flushing, true)) {
            self.flushing.push_back(id);
        }
    }
}
