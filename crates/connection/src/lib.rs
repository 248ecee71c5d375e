//! A core's connections, between its sockets and its rounds. `wire` is the side of the sockets.
//!
//! A connection carries a [`Session`], which is the engine's business.

#![forbid(unsafe_code)]

mod durability;
mod eviction;
mod flow;
mod input;
mod largest;
mod limits;
mod schedule;
mod wire;

use std::collections::{BTreeSet, VecDeque};
use std::mem;
use std::sync::Arc;

use darter_base::{Cached, Caller, Client, ConnectionId, Directory, Platform, Pool, Published};
use darter_config::Settings;
use darter_resp::{Protocol, Reply};
use darter_sequencer::{Sequence, ShardId};
use darter_telemetry::Stats;
use slab::Slab;

pub use self::input::{Input, READ_BYTES, Taken};
pub use self::limits::{Limit, reaches};
pub use self::schedule::Claim;
pub use self::wire::{Output, Token};
use crate::eviction::LastTotal;
use crate::flow::Flow;
use crate::largest::Largest;
use crate::limits::Usage;
use crate::schedule::Schedule;

/// Room for more connections than this is given up once most of them have gone.
const MAX_KEPT_SLOTS: usize = 128;

/// What a connection remembers between requests, as far as its buffers and limits depend on that.
pub trait Session {
    fn caller(&self) -> &Caller;

    /// Whether its last request is still to be answered, outside any round.
    fn is_waiting(&self) -> bool;

    fn is_monitor(&self) -> bool;

    /// Whether it needs a round that must not wait for it to send or to read.
    fn has_work(&self) -> bool;

    /// It will take no more requests. This may give it work.
    fn close(&mut self);

    /// Its connection's slot is being freed.
    fn discard(self, stats: &Stats);
}

/// A connection only ever moves down this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Open,
    /// The client has sent its last byte. What it sent is still served.
    InputEnded,
    /// It takes no more requests, and closes once its output is sent.
    Closing,
    /// It closes at once.
    Dropped,
    /// The socket is closed. The slot stays until its last round and its clean-up are done.
    Closed,
}

pub struct Connection<S> {
    pub session: S,
    pub input: Input,

    pub phase: Phase,
    pub usage: Usage,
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

impl<S: Session> Connection<S> {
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

/// What a core's connections need from the server.
pub struct Environment<S> {
    pub core: ShardId,
    pub platform: Arc<dyn Platform>,
    pub settings: Arc<Published<Settings>>,
    pub directory: Arc<Directory>,
    pub stats: Arc<Stats>,
    pub open_session: OpenSession<S>,
}

/// Makes the session of a new client. An error is the client's only reply.
pub type OpenSession<S> = Box<dyn Fn(Arc<Client>) -> (S, Result<(), &'static str>)>;

pub struct Connections<S> {
    core: ShardId,
    platform: Arc<dyn Platform>,
    published: Arc<Published<Settings>>,
    settings: Cached<Settings>,
    directory: Arc<Directory>,
    stats: Arc<Stats>,
    open_session: OpenSession<S>,
    pub inputs: Pool<Vec<u8>>,
    outputs: Pool<Reply>,
    largest_input: Largest,
    largest_output: Largest,
    slots: Slab<Connection<S>>,
    generation: u32,
    /// Those that may have a request or other work.
    ready: VecDeque<ConnectionId>,
    /// Those that may have something to tell their socket.
    flushing: VecDeque<ConnectionId>,
    /// Those whose replies or next request wait for the write log to flush a round.
    awaiting_log: Vec<(ConnectionId, Sequence)>,
    /// The waits among those that also end at a time, in milliseconds since the Unix epoch.
    brief_holds: VecDeque<(i64, (ConnectionId, Sequence))>,
    /// Those whose next request waits for the end of a pause.
    postponed: BTreeSet<ConnectionId>,
    /// Those of them that count as blocked clients.
    paused: BTreeSet<ConnectionId>,
    /// When to look for idle and slow clients, and when it last looked for some to evict. Both are
    /// in milliseconds since the Unix epoch.
    next_check: Option<i64>,
    clients_listed_at: i64,
    last_total: LastTotal,
}

impl<S: Session> Connections<S> {
    pub fn new(environment: Environment<S>) -> Self {
        let Environment { core, platform, settings, directory, stats, open_session } = environment;
        Connections {
            core,
            platform,
            settings: settings.load(),
            published: settings,
            directory,
            stats,
            open_session,
            postponed: BTreeSet::new(),
            paused: BTreeSet::new(),
            clients_listed_at: 0,
            last_total: LastTotal::default(),
            inputs: Pool::default(),
            outputs: Pool::default(),
            largest_input: Largest::default(),
            largest_output: Largest::default(),
            slots: Slab::new(),
            generation: 0,
            ready: VecDeque::new(),
            flushing: VecDeque::new(),
            awaiting_log: Vec::new(),
            brief_holds: VecDeque::new(),
            next_check: None,
        }
    }

    #[inline]
    pub fn get(&self, id: ConnectionId) -> Option<&Connection<S>> {
        self.slots.get(id.slot as usize).filter(|it| it.generation == id.generation)
    }

    #[inline]
    pub fn get_mut(&mut self, id: ConnectionId) -> Option<&mut Connection<S>> {
        self.slots.get_mut(id.slot as usize).filter(|it| it.generation == id.generation)
    }

    pub fn refresh_settings(&mut self) {
        self.settings.refresh(&self.published);
    }

    /// The size of the buffers that no connection is using.
    #[inline]
    pub fn spare_bytes(&self) -> usize {
        self.inputs.bytes() + self.outputs.bytes()
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    #[inline]
    pub fn claimed(&self, claim: &Claim) -> &Connection<S> {
        &self.slots[claim.id().slot as usize]
    }

    #[inline]
    pub fn claimed_mut(&mut self, claim: &Claim) -> &mut Connection<S> {
        &mut self.slots[claim.id().slot as usize]
    }

    /// Borrows a connection's output, to be put back with [`Connections::put_output`].
    #[inline]
    pub fn take_output(&mut self, id: ConnectionId) -> Reply {
        let output = self.get_mut(id).map(|connection| mem::take(&mut connection.output));
        output.filter(|output| output.capacity() > 0).unwrap_or_else(|| self.outputs.take())
    }

    #[inline]
    pub fn put_output(&mut self, id: ConnectionId, output: Reply) {
        match self.get_mut(id) {
            Some(connection) if connection.takes_output() && !output.is_empty() => {
                connection.output = output;
                self.flush(id);
            }
            _ => self.outputs.give(output),
        }
    }

    /// Writes to a connection, after every reply that it is owed.
    pub fn push(&mut self, id: ConnectionId, write: impl FnOnce(&mut Reply)) {
        let Some(connection) = self.get_mut(id).filter(|it| it.takes_output()) else { return };
        let protocol = connection.session.caller().protocol;
        if connection.is_in_round() {
            connection.pushes.set_protocol(protocol);
            write(&mut connection.pushes);
            return self.measure(id);
        }
        self.push_ahead(id, protocol, write);
    }

    /// Writes to a connection now. Its round, if it is in one, must not have borrowed its output.
    pub fn push_ahead(
        &mut self,
        id: ConnectionId,
        protocol: Protocol,
        write: impl FnOnce(&mut Reply),
    ) {
        let mut output = self.take_output(id);
        output.set_protocol(protocol);
        write(&mut output);
        self.put_output(id, output);
        self.measure(id);
    }

    /// Writes the reply to a request that is in no round, unless replies are turned off.
    pub fn answer(&mut self, id: ConnectionId, write: impl FnOnce(&mut Reply)) {
        if self.get(id).is_some_and(|connection| !connection.session.caller().muted) {
            self.push(id, write);
        }
    }

    /// Moves the frames that were waiting for a connection's replies to its borrowed `output`.
    #[inline]
    pub fn release_pushes(&mut self, id: ConnectionId, output: &mut Reply) {
        if let Some(connection) = self.get_mut(id).filter(|it| !it.pushes.is_empty()) {
            output.append(&mem::take(&mut connection.pushes));
        }
    }

    /// Moves a connection on to `phase`, unless it is further already.
    pub fn end(&mut self, id: ConnectionId, phase: Phase) {
        let Some(connection) = self.get_mut(id).filter(|it| it.phase < phase) else { return };
        let was_serving = mem::replace(&mut connection.phase, phase) < Phase::Closing;
        let client = connection.session.caller().client.clone();
        client.mark_gone();
        if was_serving && phase >= Phase::Closing {
            connection.input = Input::default();
            connection.session.close();
            self.stats.blocked_clients.subtract(self.paused.remove(&id).into());
        }
        if phase >= Phase::Dropped {
            self.directory.remove(client.id);
        }
        self.wake(id);
        self.flush(id);
    }

    fn remove(&mut self, id: ConnectionId) {
        let Connection { session, usage, .. } = self.slots.remove(id.slot as usize);
        // It takes time in proportion to the slots, so it is tried only at each halving.
        let (len, capacity) = (self.slots.len(), self.slots.capacity());
        if capacity > MAX_KEPT_SLOTS.max(4 * len) && (len + 1).is_power_of_two() {
            self.slots.shrink_to_fit();
        }
        self.settle(usage);
        session.discard(&self.stats);
    }

    #[inline]
    fn flush(&mut self, id: ConnectionId) {
        if self.get_mut(id).is_some_and(|it| !mem::replace(&mut it.is_flushing, true)) {
            self.flushing.push_back(id);
        }
    }
}
