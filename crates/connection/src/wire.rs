//! A core's connections, from the side of the sockets: bytes in, bytes out.

use std::mem;
use std::sync::Arc;

use darter_base::{Client, ConnectionId, Peer};
use darter_resp::{Reply, Span};

use crate::flow::Flow;
use crate::input::{Input, MAX_READ_BYTES, READ_BYTES};
use crate::limits::{Limit, Usage};
use crate::schedule::Schedule;
use crate::{Connection, Connections, Phase, Session};

const FULL: &str = "ERR max number of clients reached";

/// Less output than this waits for the replies of the round that its connection is in, so that MULTI's
/// and EXEC's take one send.
const MIN_EARLY_SEND: usize = 512;

/// The sockets' own name for a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token(pub u32);

pub enum Output {
    /// Send all of this, then call [`Connections::sent`] or [`Connections::send_failed`]. No other
    /// send comes until then.
    Send(Token, Reply),
    /// Stop reading the socket. Bytes that were already on their way are still welcome.
    PauseInput(Token),
    ResumeInput(Token),
    /// Close the socket, abandoning any send. Nothing more comes at all.
    Close(Token),
}

impl<S: Session> Connections<S> {
    pub fn connect(&mut self, token: Token, peer: Peer) -> ConnectionId {
        self.settings.refresh(&self.published);
        self.generation = self.generation.wrapping_add(1);
        let id = ConnectionId { slot: self.slots.vacant_key() as u32, generation: self.generation };
        let (client_id, now) = (self.directory.next_id(), self.platform.now_ms());
        let client = Arc::new(Client::new(client_id, self.core, id, peer, now));
        let has_room = self.directory.add(client.clone(), self.settings.maxclients);
        self.stats.connections.add(has_room.into());
        self.stats.clients.add(1);
        let (session, admission) = (self.open_session)(client);
        self.slots.insert(Connection {
            session,
            input: Input::default(),
            phase: Phase::Open,
            usage: Usage::new(),
            last_logged: Default::default(),
            log_holds: 0,
            schedule: Schedule::Idle,
            flow: Flow::default(),
            token,
            generation: self.generation,
            output: Reply::default(),
            pushes: Reply::default(),
            sending: 0,
            is_output_closed: false,
            is_flushing: false,
        });
        if let Err(refusal) = if has_room { admission } else { Err(FULL) } {
            self.stats.rejected_connections.add(1);
            self.push(id, |reply| reply.error(refusal));
            self.end(id, Phase::Closing);
        } else if self.settings.timeout > 0 {
            self.schedule_check();
        }
        id
    }

    #[inline]
    pub fn receive(&mut self, id: ConnectionId, bytes: &[u8]) {
        let Some(connection) = self.slots.get_mut(id.slot as usize) else { return };
        if connection.generation != id.generation
            || connection.phase != Phase::Open
            || bytes.is_empty()
        {
            return;
        }
        if connection.input.len() + bytes.len() > Span::MAX_BUFFER {
            return self.drop_for(id, Limit::Input);
        }
        connection.input.append(bytes, &mut self.inputs);
        self.note_received(id, bytes.len());
    }

    /// Like [`Connections::receive`] without its copy. `read` is called once, and appends up to so many
    /// bytes to a buffer that has room for them.
    pub fn receive_with(&mut self, id: ConnectionId, read: impl FnOnce(&mut Vec<u8>, usize)) {
        let has_room = |input: &Input| input.len() + MAX_READ_BYTES <= Span::MAX_BUFFER;
        match self.get_mut(id).filter(|it| it.phase == Phase::Open && has_room(&it.input)) {
            Some(connection) => match connection.input.append_with(read) {
                0 => {}
                len => self.note_received(id, len),
            },
            None => {
                let mut bytes = Vec::with_capacity(READ_BYTES);
                read(&mut bytes, READ_BYTES);
                self.receive(id, &bytes);
            }
        }
    }

    #[inline]
    fn note_received(&mut self, id: ConnectionId, len: usize) {
        let client = &self.slots[id.slot as usize].session.caller().client;
        client.activity.received_bytes.add(len as u64);
        self.stats.input_bytes.add(len as u64);
        self.wake(id);
        self.measure(id);
    }

    /// Nothing more can be read from the socket. What it gave is still run.
    pub fn end_input(&mut self, id: ConnectionId) {
        self.end(id, Phase::InputEnded);
    }

    /// Gives up on a connection and whatever it has sent. An [`Output::Close`] follows.
    pub fn disconnect(&mut self, id: ConnectionId) {
        self.end(id, Phase::Dropped);
    }

    #[inline]
    pub fn next_output(&mut self) -> Option<Output> {
        loop {
            let id = self.flushing.pop_front()?;
            let Some(it) = self.get_mut(id) else { continue };
            let (token, is_busy) = (it.token, it.sending > 0 || it.log_holds > 0);
            if it.flow.pauses_input != it.flow.has_paused_input && it.phase == Phase::Open {
                it.flow.has_paused_input = it.flow.pauses_input;
                let order =
                    if it.flow.pauses_input { Output::PauseInput } else { Output::ResumeInput };
                self.flushing.push_front(id);
                return Some(order(token));
            }
            it.is_flushing = false;
            let min_bytes = if it.is_in_round() { MIN_EARLY_SEND } else { 1 };
            if it.phase < Phase::Dropped && !is_busy && it.output.len() >= min_bytes {
                it.sending = it.output.len();
                it.usage.lent_output = it.output.capacity();
                return Some(Output::Send(token, mem::take(&mut it.output)));
            }
            let is_drained = !is_busy && !it.is_in_round();
            if it.phase == Phase::Dropped || (it.phase == Phase::Closing && is_drained) {
                self.end(id, Phase::Closed);
                self.stats.clients.subtract(1);
                return Some(Output::Close(token));
            }
        }
    }

    /// An [`Output::Send`] is finished, and here is its buffer.
    #[inline]
    pub fn sent(&mut self, id: ConnectionId, buffer: Reply) {
        self.stats.output_bytes.add(buffer.len() as u64);
        self.outputs.give(buffer);
        if let Some(connection) = self.get_mut(id) {
            let sent = mem::take(&mut connection.sending);
            connection.session.caller().client.activity.sent_bytes.add(sent as u64);
            connection.usage.lent_output = 0;
            connection.flow.note_output_read();
            let was_stalled = mem::take(&mut connection.flow.is_stalled);
            if !connection.output.is_empty() || connection.phase != Phase::Open {
                self.flush(id);
            }
            if was_stalled {
                self.wake(id);
            }
            self.measure(id);
        }
    }

    /// Part of an [`Output::Send`] has left, so the client is reading.
    pub fn sent_part(&mut self, id: ConnectionId) {
        if let Some(connection) = self.get_mut(id) {
            connection.flow.note_output_read();
            self.wake(id);
            self.measure(id);
        }
    }

    /// An [`Output::Send`] has failed, and here is its buffer. The socket is still read to its end,
    /// since a client may send requests and close without waiting for their replies.
    pub fn send_failed(&mut self, id: ConnectionId, mut buffer: Reply) {
        if let Some(connection) = self.get_mut(id) {
            connection.session.caller().client.mark_gone();
            connection.is_output_closed = true;
            connection.sending = 0;
            connection.output = Reply::default();
            connection.pushes = Reply::default();
        }
        buffer.clear();
        self.sent(id, buffer);
    }

    /// Whether a connection may close as soon as its output is sent.
    #[inline]
    pub fn is_ending(&self, id: ConnectionId) -> bool {
        self.get(id).is_some_and(|connection| connection.phase != Phase::Open)
    }

    /// Whether [`Connections::next_output`] may have something.
    pub fn has_output(&self) -> bool {
        !self.flushing.is_empty()
    }
}
