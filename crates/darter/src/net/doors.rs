//! How one core wakes another, or hands it a new connection.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_queue::SegQueue;
use darter_engine::ShardId;
use nix::sys::eventfd::{EfdFlags, EventFd};
use rustls::ServerConnection;
use socket2::Socket;

/// A new connection, with what the lobby learned of it if it came that way.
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

pub struct Door {
    /// Watched edge-triggered, so nobody has to read it.
    bell: EventFd,
    pub(super) arrivals: SegQueue<Arrival>,
    connections: AtomicUsize,
}

impl Door {
    pub fn ring(&self) {
        self.bell.write(1).expect("the counter cannot fill in the life of a process");
    }

    pub(super) fn note_departure(&self) {
        self.connections.fetch_sub(1, Relaxed);
    }
}

impl AsFd for Door {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.bell.as_fd()
    }
}

pub struct Doors(Box<[Door]>);

impl Doors {
    pub fn new(cores: usize) -> io::Result<Self> {
        let door = |_| {
            let bell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
            Ok(Door { bell, arrivals: SegQueue::new(), connections: AtomicUsize::new(0) })
        };
        (0..cores).map(door).collect::<io::Result<_>>().map(Doors)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn of(&self, core: ShardId) -> &Door {
        &self.0[core.index()]
    }

    /// Gives a connection that `core` accepted to the core with the fewest, since the kernel
    /// spreads a small number of them unevenly.
    pub(super) fn admit(&self, core: ShardId, socket: Socket) {
        let own = self.of(core);
        let door = self.assign(own, Arrival::new(socket));
        if !std::ptr::eq(door, own) {
            door.ring();
        }
    }

    pub(super) fn admit_from_lobby(&self, arrival: Arrival) {
        // The back ends expect a socket as `accept` leaves it.
        if arrival.socket.set_nonblocking(false).is_ok() {
            self.assign(&self.0[0], arrival).ring();
        }
    }

    fn assign<'a>(&'a self, favourite: &'a Door, arrival: Arrival) -> &'a Door {
        let doors = [favourite].into_iter().chain(&self.0);
        let door = doors.min_by_key(|door| door.connections.load(Relaxed)).unwrap_or(favourite);
        door.connections.fetch_add(1, Relaxed);
        door.arrivals.push(arrival);
        door
    }
}
