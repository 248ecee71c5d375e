//! Redis's replication, from both ends, without its sockets and threads.
//!
//! A server has one *stream*: its write log while it is a primary, and its primary's exact bytes
//! while it is a replica. An id and an offset in that stream name one state of the data. See
//! docs/high-availability.md.

mod backlog;
mod bookmark;
pub(crate) mod drain;
mod error;
mod failover;
mod local_expiry;
mod replica;
mod report;
mod role;
mod standing;
mod stream;
mod sync;
mod transfer;
mod uplink;
mod wait;

use std::convert::Infallible;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, MutexGuard};

use darter_commands::ShardSet;
use darter_config::Settings;

pub use self::bookmark::Bookmark;
use self::drain::Drain;
pub use self::drain::{final_bookmark, is_sent};
use self::failover::Failover;
pub(crate) use self::local_expiry::LocalDeadlines;
pub(crate) use self::replica::Applicant;
use self::replica::Replica;
pub(crate) use self::report::describe;
use self::role::{Term, Upstream};
pub(crate) use self::standing::Standing;
use self::stream::Stream;
pub use self::transfer::Transfer;
pub use self::uplink::{LinkState, Tap, Uplink};
pub(crate) use self::wait::{Waits, await_shutdown};
use crate::mail::Message;
use crate::published::Published;
use crate::table::Family;
use crate::{Platform, Server};

pub(crate) const FAMILY: Family = &[
    ("server", sync::COMMANDS),
    ("server", role::COMMANDS),
    ("server", failover::COMMANDS),
    ("server", report::COMMANDS),
    ("generic", wait::COMMANDS),
];

/// Work that blocks, and so needs a thread of its own.
pub enum Assignment {
    Follow(Uplink),
    Send(Transfer),
}

/// An [`Assignment`] that does not yet keep the server alive.
type Order = Box<dyn FnOnce(Arc<Server>) -> Assignment + Send>;

pub(crate) struct Replication {
    /// Taken once for a round's record or a chunk of the stream, and never for a data command.
    state: Mutex<State>,
    pub standing: Published<Standing>,
    /// Until they are taken.
    orders: Mutex<Option<Receiver<Order>>>,
}

struct State {
    stream: Stream,
    replicas: Vec<Replica>,
    /// Only a replica has one.
    upstream: Option<Upstream>,
    term: Term,
    failover: Option<Failover>,
    drain: Option<Drain>,
    /// The cores to tell when a WAIT may have ended.
    waiting: ShardSet,
    orders: Sender<Order>,
}

impl Replication {
    pub fn new(settings: &Settings, platform: &dyn Platform) -> Self {
        let (orders, unread) = mpsc::channel();
        let mut state = State {
            stream: Stream::new(platform),
            replicas: Vec::new(),
            upstream: settings.replicaof.clone().map(Upstream::new),
            term: Term::default(),
            failover: None,
            drain: None,
            waiting: ShardSet::NONE,
            orders,
        };
        state.open_link();
        let standing = Published::new(state.standing(settings, 0));
        Replication { state: Mutex::new(state), standing, orders: Mutex::new(Some(unread)) }
    }

    /// For what cannot change the [`Standing`].
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("a panic aborts")
    }
}

impl State {
    fn assign(&self, order: impl FnOnce(Arc<Server>) -> Assignment + Send + 'static) {
        self.orders.send(Box::new(order)).ok();
    }

    fn stir_waits(&mut self, server: &Server) {
        let cores = std::mem::take(&mut self.waiting);
        cores.iter().for_each(|core| server.post(core, Message::ReviewWaits));
    }
}

impl Server {
    /// Blocks for each one. The first may be taken once the data is loaded.
    ///
    /// # Panics
    /// If they have been taken already.
    pub fn take_assignments(self: Arc<Self>) -> impl Iterator<Item = Assignment> {
        let orders = self.replication.orders.lock().expect("a panic aborts").take();
        orders.expect("they have one taker").into_iter().map(move |order| order(self.clone()))
    }

    /// Reads or changes the state, free of closed connections, and tells the cores what follows.
    fn update_replication<R>(&self, update: impl FnOnce(&mut State) -> R) -> R {
        let (mut state, now) = (self.replication.state(), self.now_ms());
        state.forget_lost_replicas();
        state.upstream.iter_mut().for_each(|upstream| upstream.notice_loss(now));
        let result = update(&mut state);
        let standing = state.standing(&self.settings(), now);
        if standing != *self.replication.standing.snapshot() {
            let Ok(_) = self
                .replication
                .standing
                .update::<_, Infallible>(|old| Ok(std::mem::replace(old, standing)));
        }
        result
    }
}
