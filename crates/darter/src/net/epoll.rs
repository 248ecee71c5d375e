//! Sockets under epoll, for where io_uring is denied or too old.

use std::io;
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::time::Duration;

use darter_connection::Token;
use darter_resp::Reply;
use nix::sys::epoll::{self, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use slab::Slab;
use socket2::Socket;

use super::ListenerSet;
use super::backend::{self, BULK_BYTES, Backend, Bulk, Event, Outcome, Outgoing, is_transient};

/// The most events taken in a turn.
const MAX_EVENTS: usize = 1024;

/// These two keys are above every token.
const WAKER: u64 = u64::MAX;
const LISTENERS: u64 = u64::MAX - 1;

struct Link {
    socket: Socket,
    outgoing: Option<Outgoing>,
    /// The events that epoll watches for. With none, the socket is out of the set, which would
    /// otherwise report a hang-up forever.
    interest: EpollFlags,
    bulk: Bulk,
    is_paused: bool,
    has_ended: bool,
}

impl Link {
    fn is_reading(&self) -> bool {
        !self.is_paused && !self.has_ended
    }
}

pub struct Epoll {
    epoll: epoll::Epoll,
    links: Slab<Link>,
    listeners: Arc<ListenerSet>,
    /// The links that were paused, resumed or given something to send since the last wait.
    queued: Vec<Token>,
    events: Box<[EpollEvent]>,
    /// For the reads of all but bulk senders.
    buffer: Vec<u8>,
}

impl Backend for Epoll {
    fn watch_listeners(&mut self) {
        let mut event = EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLONESHOT, LISTENERS);
        self.epoll.modify(&*self.listeners, &mut event).expect("the listeners are in the set");
    }

    fn open(&mut self, socket: Socket) -> io::Result<Token> {
        let (key, interest) = (self.links.vacant_key(), EpollFlags::EPOLLIN);
        socket.set_nonblocking(true)?;
        self.epoll.add(&socket, EpollEvent::new(interest, key as u64))?;
        let link = Link {
            socket,
            outgoing: None,
            interest,
            bulk: Bulk::default(),
            is_paused: false,
            has_ended: false,
        };
        Ok(Token(self.links.insert(link) as u32))
    }

    fn pause(&mut self, token: Token) {
        self.links[token.0 as usize].is_paused = true;
        self.queued.push(token);
    }

    fn resume(&mut self, token: Token) {
        self.links[token.0 as usize].is_paused = false;
        self.queued.push(token);
    }

    fn send(&mut self, token: Token, reply: Reply) {
        self.links[token.0 as usize].outgoing = Some(Outgoing { reply, sent: 0 });
        self.queued.push(token);
    }

    fn close(&mut self, token: Token) {
        self.links.remove(token.0 as usize);
    }

    fn wait(&mut self, timeout: Option<Duration>, mut report: impl FnMut(Event)) {
        let mut has_events = false;
        for index in 0..self.queued.len() {
            let mut report = |event: Event| {
                has_events |= !matches!(event, Event::Sent(..));
                report(event);
            };
            let token = self.queued[index];
            if self.links.contains(token.0 as usize) {
                self.write(token, &mut report);
                self.update_interest(token, &mut report);
            }
        }
        self.queued.clear();

        let timeout = match timeout {
            _ if has_events => EpollTimeout::ZERO,
            Some(timeout) => timeout.try_into().unwrap_or(EpollTimeout::MAX),
            None => EpollTimeout::NONE,
        };
        for index in 0..self.epoll.wait(&mut self.events, timeout).unwrap_or(0) {
            let (key, flags) = (self.events[index].data(), self.events[index].events());
            match key {
                WAKER => {}
                LISTENERS => report(Event::Incoming),
                _ => {
                    // An error or a hang-up concerns both directions.
                    let token = Token(key as u32);
                    if flags != EpollFlags::EPOLLOUT {
                        self.read(token, &mut report);
                    }
                    if flags != EpollFlags::EPOLLIN {
                        self.write(token, &mut report);
                    }
                    self.update_interest(token, &mut report);
                }
            }
        }
    }
}

impl Epoll {
    pub fn new(waker: BorrowedFd, listeners: Arc<ListenerSet>) -> io::Result<Self> {
        let epoll = epoll::Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        epoll.add(waker, EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, WAKER))?;
        epoll.add(&*listeners, EpollEvent::new(EpollFlags::empty(), LISTENERS))?;
        Ok(Epoll {
            epoll,
            links: Slab::new(),
            listeners,
            queued: Vec::new(),
            events: vec![EpollEvent::empty(); MAX_EVENTS].into(),
            buffer: Vec::with_capacity(BULK_BYTES),
        })
    }

    fn read(&mut self, token: Token, report: &mut impl FnMut(Event)) {
        let link = &mut self.links[token.0 as usize];
        if !link.is_reading() {
            return;
        }
        let Link { socket, bulk, .. } = link;
        let outcome = match bulk.is_on() {
            true => backend::read_directly(socket, token, bulk, report),
            false => backend::read_through(&mut self.buffer, socket, token, bulk, report),
        };
        link.has_ended = outcome == Outcome::Ended;
    }

    fn write(&mut self, token: Token, report: &mut impl FnMut(Event)) {
        let link = &mut self.links[token.0 as usize];
        let Some(mut outgoing) = link.outgoing.take() else { return };
        let written = match outgoing.reply.as_slice() {
            Some(bytes) => link.socket.send(&bytes[outgoing.sent..]),
            None => link.socket.send_vectored(&outgoing.pieces().collect::<Vec<_>>()),
        };
        let len = match written {
            Ok(len) => len,
            Err(error) if is_transient(&error) => 0,
            Err(_) => return report(outgoing.fail(&link.socket, token)),
        };
        outgoing.sent += len;
        if outgoing.is_done() {
            return report(Event::Sent(token, outgoing.reply));
        }
        link.outgoing = Some(outgoing);
        if len > 0 {
            report(Event::SentPart(token));
        }
    }

    fn update_interest(&mut self, token: Token, report: &mut impl FnMut(Event)) {
        let link = &mut self.links[token.0 as usize];
        let mut interest = EpollFlags::empty();
        interest.set(EpollFlags::EPOLLIN, link.is_reading());
        interest.set(EpollFlags::EPOLLOUT, link.outgoing.is_some());
        let mut event = EpollEvent::new(interest, token.0.into());
        let outcome = match std::mem::replace(&mut link.interest, interest) {
            old if old == interest => return,
            old if old.is_empty() => self.epoll.add(&link.socket, event),
            _ if interest.is_empty() => self.epoll.delete(&link.socket),
            _ => self.epoll.modify(&link.socket, &mut event),
        };
        if outcome.is_err() {
            report(Event::Lost(token));
        }
    }
}
