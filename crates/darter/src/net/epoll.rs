//! Sockets under epoll, for where io_uring is denied or too old.

use std::io::{self, ErrorKind, Read};
use std::os::fd::BorrowedFd;
use std::time::Duration;

use darter_engine::Token;
use darter_resp::Reply;
use nix::sys::epoll::{self, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use slab::Slab;
use socket2::Socket;

use super::backend::{Backend, Event, Outgoing};

/// The most bytes read from one socket in a turn.
const READ_SIZE: usize = 128 * 1024;
/// The most events taken in a turn.
const MOST_EVENTS: usize = 1024;
/// The most connections taken from one listener in a turn.
const MOST_ACCEPTS: usize = 64;

const BELL: u64 = u64::MAX;
/// Listeners' keys start here, above every token.
const FIRST_LISTENER: u64 = 1 << 32;

struct Link {
    socket: Socket,
    outgoing: Option<Outgoing>,
    interest: EpollFlags,
}

pub struct Epoll {
    epoll: epoll::Epoll,
    links: Slab<Link>,
    listeners: Vec<Socket>,
    /// The links that were given something to send since the last wait.
    queued: Vec<Token>,
    events: Box<[EpollEvent]>,
    buffer: Box<[u8]>,
}

impl Backend for Epoll {
    fn new(bell: BorrowedFd) -> io::Result<Self> {
        let epoll = epoll::Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        epoll.add(bell, EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, BELL))?;
        Ok(Epoll {
            epoll,
            links: Slab::new(),
            listeners: Vec::new(),
            queued: Vec::new(),
            events: vec![EpollEvent::empty(); MOST_EVENTS].into(),
            buffer: vec![0; READ_SIZE].into(),
        })
    }

    fn watch(&mut self, index: usize, listener: &Socket) -> io::Result<()> {
        if index == self.listeners.len() {
            self.listeners.push(listener.try_clone()?);
        }
        let event = EpollEvent::new(EpollFlags::EPOLLIN, FIRST_LISTENER + index as u64);
        Ok(self.epoll.add(&self.listeners[index], event)?)
    }

    fn open(&mut self, socket: Socket) -> io::Result<Token> {
        let (key, interest) = (self.links.vacant_key(), EpollFlags::EPOLLIN);
        socket.set_nonblocking(true)?;
        self.epoll.add(&socket, EpollEvent::new(interest, key as u64))?;
        Ok(Token(self.links.insert(Link { socket, outgoing: None, interest }) as u32))
    }

    fn send(&mut self, token: Token, reply: Reply) {
        self.links[token.0 as usize].outgoing = Some(Outgoing { reply, sent: 0 });
        self.queued.push(token);
    }

    fn close(&mut self, token: Token) {
        self.links.remove(token.0 as usize);
    }

    fn wait(&mut self, patience: Option<Duration>, mut report: impl FnMut(Event)) {
        let mut has_failed = false;
        for index in 0..self.queued.len() {
            self.write(self.queued[index], &mut |event| {
                has_failed |= matches!(event, Event::Failed(_));
                report(event);
            });
        }
        self.queued.clear();

        let timeout = match patience {
            _ if has_failed => EpollTimeout::ZERO,
            Some(patience) => patience.try_into().unwrap_or(EpollTimeout::MAX),
            None => EpollTimeout::NONE,
        };
        for index in 0..self.epoll.wait(&mut self.events, timeout).unwrap_or(0) {
            let (key, flags) = (self.events[index].data(), self.events[index].events());
            match key {
                BELL => {}
                FIRST_LISTENER.. => self.accept((key - FIRST_LISTENER) as usize, &mut report),
                _ => {
                    if flags != EpollFlags::EPOLLOUT {
                        self.read(Token(key as u32), &mut report);
                    }
                    if flags.contains(EpollFlags::EPOLLOUT) {
                        self.write(Token(key as u32), &mut report);
                    }
                }
            }
        }
    }
}

impl Epoll {
    fn accept(&mut self, index: usize, report: &mut impl FnMut(Event)) {
        for _ in 0..MOST_ACCEPTS {
            match self.listeners[index].accept() {
                Ok((socket, _)) => report(Event::Accepted(index, Ok(socket))),
                Err(error) if is_transient(&error) => return,
                Err(error) => {
                    self.epoll.delete(&self.listeners[index]).ok();
                    return report(Event::Accepted(index, Err(error)));
                }
            }
        }
    }

    fn read(&mut self, token: Token, report: &mut impl FnMut(Event)) {
        let link = &mut self.links[token.0 as usize];
        match link.socket.read(&mut self.buffer) {
            Ok(0) if link.interest.contains(EpollFlags::EPOLLIN) => {
                let interest = link.interest - EpollFlags::EPOLLIN;
                self.want(token, interest, report);
                report(Event::Ended(token));
            }
            Ok(len @ 1..) => report(Event::Received(token, &self.buffer[..len])),
            Err(error) if is_transient(&error) => {}
            _ => report(Event::Failed(token)),
        }
    }

    fn write(&mut self, token: Token, report: &mut impl FnMut(Event)) {
        let Some(link) = self.links.get_mut(token.0 as usize) else { return };
        let Some(outgoing) = &mut link.outgoing else { return };
        let written = match outgoing.reply.as_slice() {
            Some(bytes) => link.socket.send(&bytes[outgoing.sent..]),
            None => link.socket.send_vectored(&outgoing.pieces().collect::<Vec<_>>()),
        };
        match written {
            Ok(len) => outgoing.sent += len,
            Err(error) if is_transient(&error) => {}
            Err(_) => return report(Event::Failed(token)),
        }
        let mut interest = link.interest | EpollFlags::EPOLLOUT;
        if let Some(outgoing) = link.outgoing.take_if(|outgoing| outgoing.is_done()) {
            interest -= EpollFlags::EPOLLOUT;
            report(Event::Sent(token, outgoing.reply));
        }
        self.want(token, interest, report);
    }

    fn want(&mut self, token: Token, interest: EpollFlags, report: &mut impl FnMut(Event)) {
        let link = &mut self.links[token.0 as usize];
        if std::mem::replace(&mut link.interest, interest) != interest
            && self
                .epoll
                .modify(&link.socket, &mut EpollEvent::new(interest, token.0.into()))
                .is_err()
        {
            report(Event::Failed(token));
        }
    }
}

fn is_transient(error: &io::Error) -> bool {
    use ErrorKind::{ConnectionAborted, Interrupted, WouldBlock};
    matches!(error.kind(), WouldBlock | Interrupted | ConnectionAborted)
}
