//! One core's listening sockets, behind a single descriptor.
//!
//! A ring keeps every socket that it waits on open until some time after its process has ended. It
//! waits on an epoll set of the listeners instead, which holds none of them open, so the ports are
//! free as soon as the process has gone.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use socket2::Socket;

use super::backend::is_transient;

/// The most connections taken from one listener in a turn.
const MAX_ACCEPTS: usize = 64;

/// Readable while a connection is waiting.
pub struct ListenerSet {
    epoll: Epoll,
    listeners: Vec<Socket>,
}

impl ListenerSet {
    pub fn new(listeners: Vec<Socket>) -> io::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        for listener in &listeners {
            epoll.add(listener, EpollEvent::new(EpollFlags::EPOLLIN, 0))?;
        }
        Ok(ListenerSet { epoll, listeners })
    }

    /// Takes the connections that are waiting.
    pub(super) fn accept(&self, mut admit: impl FnMut(Socket)) -> io::Result<()> {
        for listener in &self.listeners {
            for _ in 0..MAX_ACCEPTS {
                match listener.accept() {
                    Ok((socket, _)) => admit(socket),
                    Err(error) if is_transient(&error) => break,
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(())
    }
}

impl AsFd for ListenerSet {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.epoll.0.as_fd()
    }
}
