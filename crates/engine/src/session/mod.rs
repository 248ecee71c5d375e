//! What a connection remembers between requests, and the commands that change it.

mod basics;
mod handshake;
pub mod transaction;

use std::sync::Arc;

use darter_commands::{Error, ShardSet};

use crate::acl::{Login, Users};
use crate::blocking::{GIVE_UP, Waiter};
use crate::client::{Caller, ClientKind};
use crate::followers::Following;
use crate::monitor::{self, Monitoring};
use crate::pubsub::{LEAVE, Subscriptions, Topic};
use crate::replication::Applicant;
use crate::round::{Fence, Hold};
use crate::table::{self, Family, Row};
use crate::watch::Watch;

pub const FAMILY: Family = &[
    ("connection", basics::COMMANDS),
    ("connection", handshake::COMMANDS),
    ("server", monitor::COMMANDS),
    ("transactions", transaction::COMMANDS),
];

/// A setting that holds for the next request only.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Once {
    Off,
    Armed,
    /// That request has been read.
    Spent,
}

pub struct Session {
    /// Commands read and change the copy in their [`crate::call::Call`].
    pub caller: Caller,
    pub authenticated: bool,
    pub subscriptions: Option<Box<Subscriptions>>,
    pub monitoring: Option<Box<Monitoring>>,
    /// Held while it tracks keys in broadcast mode.
    pub broadcasts: Option<Box<Following>>,
    /// CLIENT CACHING, which inverts [`Caller::remembers_reads`].
    pub caching: Once,
    /// CLIENT REPLY SKIP, which sets [`Caller::muted`].
    pub skip: Once,
    pub transaction: Option<Box<transaction::Transaction>>,
    pub watch: Option<Box<Watch>>,
    pub blocked: Option<Arc<Waiter>>,
    /// Whether it is in WAIT or WAITAOF.
    pub awaits_replicas: bool,
    pub applicant: Option<Box<Applicant>>,
    /// Held from when a request that may block on several shards, or change the libraries, is read.
    pub spanning: Option<Hold>,
    /// Held from when a fenced command is first read until it has run.
    pub fence: Option<Box<Fence>>,
    /// An error that waits for the replies before it.
    pub refusal: Option<Error>,
}

impl Session {
    pub fn new(caller: Caller, users: &Users) -> Self {
        Session {
            authenticated: caller.login == Login::EXEMPT || users.is_open(),
            caller,
            subscriptions: None,
            monitoring: None,
            broadcasts: None,
            caching: Once::Off,
            skip: Once::Off,
            transaction: None,
            watch: None,
            blocked: None,
            awaits_replicas: false,
            applicant: None,
            spanning: None,
            fence: None,
            refusal: None,
        }
    }

    /// Whether it may go on. One that never logged in may while the default user is open to all.
    #[inline]
    pub fn is_admitted(&self, users: &Users) -> bool {
        self.authenticated || users.is_open()
    }

    /// Whether its last request is still to be answered, outside any round.
    #[inline]
    pub fn is_waiting(&self) -> bool {
        self.blocked.is_some() || self.awaits_replicas
    }

    /// Undoes the [`Once`] settings that have been used, and returns whether any is left.
    #[inline]
    pub fn expire_one_shots(&mut self) -> bool {
        if self.skip == Once::Spent {
            (self.skip, self.caller.muted) = (Once::Off, false);
        }
        // A whole transaction counts as one request.
        if self.caching == Once::Spent && self.transaction.is_none() {
            self.caching = Once::Off;
            self.caller.remembers_reads ^= true;
        }
        self.skip != Once::Off || self.caching != Once::Off
    }

    pub fn spend_one_shots(&mut self) {
        let last = table::by_id(self.caller.client.activity.last_command.get() as usize);
        let is_client = last.is_some_and(|row| row.spec.name.starts_with("client|"));
        if self.skip == Once::Armed {
            self.skip = Once::Spent;
        }
        if self.caching == Once::Armed && !is_client {
            self.caching = Once::Spent;
        }
    }

    pub fn subscribed_shards(&self) -> ShardSet {
        self.subscriptions.as_ref().map_or(ShardSet::NONE, |subscriptions| subscriptions.shards)
    }

    /// Shows other cores the session as it is after a session command.
    pub fn update_profile(&self, caller: &Caller) {
        let mut profile = caller.client.profile();
        if matches!(profile.kind, ClientKind::Normal | ClientKind::PubSub) {
            profile.kind =
                if caller.is_subscribed { ClientKind::PubSub } else { ClientKind::Normal };
        }
        (profile.db, profile.protocol, profile.no_touch) =
            (caller.db, caller.protocol, caller.no_touch);
        profile.login = caller.login;
        let count = |topic| self.subscriptions.as_ref().map_or(0, |own| own.of(topic).len());
        profile.subscriptions = Topic::ALL.map(count);
        profile.watched_keys = self.watch.as_ref().map_or(0, |watch| watch.key_count());
        let tracking = caller.client.tracking();
        let prefixes = tracking.iter().flat_map(|it| it.prefixes()).map(<[u8]>::len);
        let kept = self.watch.as_ref().map_or(0, |watch| watch.bytes)
            + self.subscriptions.as_ref().map_or(0, |own| own.bytes)
            + prefixes.sum::<usize>();
        caller.client.activity.session_bytes.set(kept as u64);
        profile.in_transaction = self.transaction.is_some();
        profile.is_monitor = self.monitoring.is_some();
        if self.transaction.is_none() {
            caller.client.activity.queued_commands.set(0);
            caller.client.activity.queued_bytes.set(0);
        }
    }

    /// Lets go of what it can at once, and returns the errands that remove the rest from the shards.
    pub fn farewells(&mut self) -> impl Iterator<Item = &'static Row> + use<> {
        (self.monitoring, self.broadcasts) = (None, None);
        self.caller.client.set_tracking(None);
        let leave = self.subscriptions.is_some().then_some(&LEAVE);
        leave.into_iter().chain(self.blocked.is_some().then_some(&GIVE_UP))
    }
}
