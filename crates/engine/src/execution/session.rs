//! What a connection remembers between requests.

use std::mem;
use std::sync::Arc;

use darter_acl::{DENIED, Users, protected_mode_denies};
use darter_base::{Caller, Client, ClientKind, Login};
use darter_commands::Error;
use darter_commands::spec::Flag;
use darter_observers::{
    ConditionGuard, Listening, Registration, SpanningWait, Subscriptions, Topic, Waiter, Watch,
};
use darter_replication::ReplicaOptions;
use darter_resp::Protocol;
use darter_sequencer::ShardSet;
use darter_telemetry::Stats;

use super::census::Census;
use super::delivery::ListenerRun;
use super::fence::Fence;
use super::internal::InternalCommand;
use super::server::Server;
use super::table::Table;
use super::transaction::Transaction;

/// A setting that holds for the next request only.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Once {
    Off,
    Armed,
    /// That request has been read.
    Spent,
}

pub struct Session {
    /// Commands read and change the copy in their [`super::Call`].
    pub caller: Caller,
    pub authenticated: bool,
    pub subscriptions: Option<Box<Subscriptions>>,
    pub monitoring: Option<Box<(Registration, ConditionGuard)>>,
    /// Held while it tracks keys in broadcast mode.
    pub broadcasts: Option<Box<Registration>>,
    /// CLIENT CACHING, which inverts [`Caller::tracks_reads`].
    pub caching: Once,
    /// CLIENT REPLY SKIP, which sets [`Caller::muted`].
    pub skip: Once,
    pub transaction: Option<Box<Transaction>>,
    pub watch: Option<Box<Watch>>,
    pub blocked: Option<Arc<Waiter>>,
    /// Whether the reply that ends a wait has overtaken the news that it began.
    pub was_served_early: bool,
    /// Whether it is in WAIT or WAITAOF.
    pub awaits_replicas: bool,
    pub replica_options: Option<Box<ReplicaOptions>>,
    /// Held from when a request that may block on several shards is read, until it has its reply.
    pub spanning: Option<Box<SpanningWait>>,
    /// Held from when a request that may change the libraries is read.
    pub library_change: Option<ConditionGuard>,
    pub listener_run: Option<ListenerRun>,
    /// Held from when a fenced command is first read until it has run.
    pub fence: Option<Box<Fence>>,
    /// An error that waits for the replies before it.
    pub refusal: Option<Error>,
    /// Whether its next request has already waited for the write log.
    pub has_awaited_log: bool,
    /// What the engine has to do on its behalf before its next request.
    pub internal: Vec<InternalCommand>,
    census: Census,
}

impl Session {
    /// The session of a new client, and whether protected mode lets it in.
    pub fn open(client: Arc<Client>, server: &Server) -> (Self, Result<(), &'static str>) {
        let users = server.acl.users.load();
        let stats = server.telemetry.cores[client.core.index()].clone();
        let is_denied = protected_mode_denies(&client.peer, &server.settings(), &users);
        (
            Session::new(Caller::new(client), &users, stats),
            if is_denied { Err(DENIED) } else { Ok(()) },
        )
    }

    fn new(caller: Caller, users: &Users, stats: Arc<Stats>) -> Self {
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
            was_served_early: false,
            awaits_replicas: false,
            replica_options: None,
            spanning: None,
            library_change: None,
            listener_run: None,
            fence: None,
            refusal: None,
            has_awaited_log: false,
            internal: Vec::new(),
            census: Census::new(stats),
        }
    }

    /// Starts afresh as `caller`, but for what the engine has under way for it.
    pub fn reset(&mut self, caller: Caller, users: &Users) {
        let fresh = Session::new(caller, users, self.census.stats());
        let (internal, listener_run) = (mem::take(&mut self.internal), self.listener_run.take());
        *self = Session { internal, listener_run, ..fresh };
    }

    /// Whether it can be sent more than its replies.
    #[inline]
    pub fn is_listener(&self) -> bool {
        let caller = &self.caller;
        caller.is_subscribed
            || self.monitoring.is_some()
            || (caller.protocol == Protocol::Resp3 && caller.client.hears_invalidations())
    }

    pub fn listening(&self) -> Listening {
        Listening {
            is_subscribed: self.caller.is_subscribed,
            is_monitor: self.monitoring.is_some(),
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
            self.skip = Once::Off;
            self.caller.muted = false;
        }
        // A whole transaction counts as one request.
        if self.caching == Once::Spent && self.transaction.is_none() {
            self.caching = Once::Off;
            self.caller.tracks_reads ^= true;
        }
        self.skip != Once::Off || self.caching != Once::Off
    }

    pub fn spend_one_shots(&mut self, table: &Table) {
        let last = table.by_id(self.caller.client.activity.last_command.get() as usize);
        let keeps_caching = last.is_some_and(|row| row.has(Flag::KeepsCaching));
        if self.skip == Once::Armed {
            self.skip = Once::Spent;
        }
        if self.caching == Once::Armed && !keeps_caching {
            self.caching = Once::Spent;
        }
    }

    /// The shards that it takes to end its subscriptions. Inside a transaction a change of them has to
    /// take effect at once, which takes every shard.
    pub fn subscribed_shards(&self, server: &Server) -> ShardSet {
        let takes_all = self.transaction.is_some()
            || self.subscriptions.as_ref().is_some_and(|own| own.any_in_shards());
        if takes_all { server.all_shards() } else { ShardSet::NONE }
    }

    /// Shows other cores the session as it is after a session command.
    pub fn update_profile(&mut self, caller: &Caller) {
        let mut profile = caller.client.profile();
        if matches!(profile.kind, ClientKind::Normal | ClientKind::PubSub) {
            profile.kind =
                if caller.is_subscribed { ClientKind::PubSub } else { ClientKind::Normal };
        }
        profile.db = caller.db;
        profile.protocol = caller.protocol;
        profile.no_touch = caller.no_touch;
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
        if !caller.client.is_gone() {
            self.census.update(&profile, tracking.is_some());
        }
        if self.transaction.is_none() {
            caller.client.activity.queued_commands.set(0);
            caller.client.activity.queued_bytes.set(0);
        }
    }
}

impl darter_connection::Session for Session {
    #[inline]
    fn caller(&self) -> &Caller {
        &self.caller
    }

    #[inline]
    fn is_waiting(&self) -> bool {
        self.is_waiting()
    }

    fn is_monitor(&self) -> bool {
        self.monitoring.is_some()
    }

    #[inline]
    fn has_work(&self) -> bool {
        !self.internal.is_empty() || self.fence.as_ref().is_some_and(|it| it.is_seen_by_all())
    }

    /// Lets go of what it can at once. Internal commands remove the rest from the shards.
    fn close(&mut self) {
        self.census.clear();
        self.monitoring = None;
        self.broadcasts = None;
        self.caller.client.set_tracking(None);
        self.internal.extend(self.subscriptions.is_some().then_some(InternalCommand::Unsubscribe));
        self.internal.extend(self.blocked.is_some().then_some(InternalCommand::TimeOut));
    }

    fn discard(self, stats: &Stats) {
        stats.blocked_clients.subtract(self.blocked.is_some().into());
    }
}
