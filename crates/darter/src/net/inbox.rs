//! How one core wakes another, or hands it a new connection.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_queue::SegQueue;
use darter_sequencer::ShardId;
use nix::sys::eventfd::{EfdFlags, EventFd};
use rustls::ServerConnection;
use socket2::Socket;

/// A new connection, with what the acceptor learned of it if it came that way.
pub(super) struct Arrival {
    pub socket: Socket,
    /// The client's own connection, as a load balancer described it.
    pub route: Option<Route>,
    /// Requests that were read along with that description.
    pub input: Vec<u8>,
    pub tls: Option<Box<ServerConnection>>,
}

impl Arrival {
    pub fn new(socket: Socket) -> Self {
        Arrival { socket, route: None, input: Vec::new(), tls: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Route {
    pub remote: SocketAddr,
    pub local: SocketAddr,
}

pub struct CoreInbox {
    /// Watched edge-triggered, so nobody has to read it.
    waker: EventFd,
    pub(super) arrivals: SegQueue<Arrival>,
    connections: AtomicUsize,
}

impl CoreInbox {
    pub fn wake(&self) {
        self.waker.write(1).expect("the counter cannot fill in the life of a process");
    }

    pub(super) fn note_closed(&self) {
        self.connections.fetch_sub(1, Relaxed);
    }
}

impl AsFd for CoreInbox {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.waker.as_fd()
    }
}

pub struct Inboxes(Box<[CoreInbox]>);

impl Inboxes {
    pub fn new(cores: usize) -> io::Result<Self> {
        let inbox = |_| {
            let waker = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
            Ok(CoreInbox { waker, arrivals: SegQueue::new(), connections: AtomicUsize::new(0) })
        };
        (0..cores).map(inbox).collect::<io::Result<_>>().map(Inboxes)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn of(&self, core: ShardId) -> &CoreInbox {
        &self.0[core.index()]
    }

    /// Gives a connection that `core` accepted to the core with the fewest, since the kernel
    /// spreads a small number of them unevenly.
    pub(super) fn admit(&self, core: ShardId, socket: Socket) {
        let own = self.of(core);
        let inbox = self.assign(own, Arrival::new(socket));
        if !std::ptr::eq(inbox, own) {
            inbox.wake();
        }
    }

    pub(super) fn admit_from_acceptor(&self, arrival: Arrival) {
        // The back ends expect a socket as `accept` leaves it.
        if arrival.socket.set_nonblocking(false).is_ok() {
            self.assign(&self.0[0], arrival).wake();
        }
    }

    fn assign<'a>(&'a self, preferred: &'a CoreInbox, arrival: Arrival) -> &'a CoreInbox {
        let inboxes = [preferred].into_iter().chain(&self.0);
        let inbox =
            inboxes.min_by_key(|inbox| inbox.connections.load(Relaxed)).unwrap_or(preferred);
        inbox.connections.fetch_add(1, Relaxed);
        inbox.arrivals.push(arrival);
        inbox
    }
}
