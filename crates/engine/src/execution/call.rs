//! Runs commands. Plain requests, transactions, scripts and woken clients all come through here.

use std::borrow::Cow;
use std::sync::Arc;

use darter_base::{Caller, Client};
use darter_commands::keyspace::{Context, OnExpired};
use darter_commands::spec::Flag;
use darter_commands::{Error, Keyspace, Result};
use darter_connection::Phase;
use darter_memory::Headroom;
use darter_observers::{Invalidations, Waiter};
use darter_resp::{Args, Mark, Reply};
use darter_sequencer::Moment;
use darter_store::DbIndex;
use darter_write_log::LogMode;

use super::core::Core;
use super::error::about;
use super::offload::Offload;
use super::parallel::ParallelTask;
use super::plan::Run;
use super::row::{Action, Row};
use super::session::Session;
use super::shard::HeldShards;
use super::summary::ShardSummary;
use super::timing::Stopwatch;
use super::transaction::Transaction;

/// Keeps a core from going deaf during a long script.
pub trait OtherClients {
    /// Answers the requests that need no shard. The others join the order behind the script.
    fn serve(&mut self, core: &mut Core);
}

/// A caller, with the shards that its request needs.
pub struct Call<'a> {
    pub core: &'a mut Core,
    pub held: &'a mut HeldShards,
    /// A session command changes this, and the change goes back to the connection.
    pub caller: Cow<'a, Caller>,
    pub moment: Moment,
    /// The time from which a relative deadline counts, in milliseconds since the Unix epoch. It is
    /// later than the round's if the round has had to wait.
    pub wall_clock: i64,
    /// Whether the running command is part of a transaction or a script.
    pub nested: bool,
    pub in_script: bool,
    /// What is left to do at the end of the transaction or script that is under way.
    pub after_nesting: Option<fn(&mut Call)>,
    /// What becomes of keys that have expired.
    pub on_expired: OnExpired,
    /// Whether the request was admitted during a pause, which promises that the data stays as it is.
    pub is_paused: bool,
    pub invalidations: Option<Box<Invalidations>>,
    /// Keys that changed while clients were blocked on them.
    pub ready_keys: Vec<(DbIndex, Box<[u8]>)>,
    /// The callers that have blocked, of which their own cores have yet to be told.
    pub new_waiters: Vec<Arc<Waiter>>,
    pub headroom: Headroom,
    /// Whether the call has a round to itself, which can wait for offloaded work.
    pub may_offload: bool,
    pub offload: Option<Offload>,
    /// Whether no later part of its round runs anywhere else.
    pub ends_round: bool,
    /// The transaction that the caller's EXEC runs.
    pub transaction: Option<&'a Transaction>,
    pub task: Option<&'a dyn ParallelTask>,
    /// Where the caller's replies begin, in bytes of the buffer that they are written to.
    pub output_start: usize,
    /// The summaries that the shards have sent for the request, if it has asked for them.
    pub survey: Vec<ShardSummary>,
    others: &'a mut dyn OtherClients,
}

impl<'a> Call<'a> {
    #[inline]
    pub fn new(
        core: &'a mut Core,
        held: &'a mut HeldShards,
        others: &'a mut dyn OtherClients,
        caller: &'a Caller,
        moment: Moment,
    ) -> Self {
        let caller = Cow::Borrowed(caller);
        let mut call = Call {
            core,
            held,
            caller,
            moment,
            wall_clock: moment.now,
            nested: false,
            in_script: false,
            after_nesting: None,
            on_expired: OnExpired::Delete,
            is_paused: false,
            invalidations: None,
            ready_keys: Vec::new(),
            new_waiters: Vec::new(),
            headroom: Headroom::default(),
            may_offload: false,
            offload: None,
            ends_round: false,
            transaction: None,
            task: None,
            output_start: 0,
            survey: Vec::new(),
            others,
        };
        call.check_observers();
        call
    }

    /// Runs what follows as it was admitted. The state of the server may have changed since, but only
    /// for those who come later in the order.
    #[inline]
    pub fn admit_as(&mut self, Run { terms, transaction, task, .. }: &'a Run) {
        self.transaction = transaction.as_deref();
        self.task = task.as_deref();
        self.is_paused = terms.is_paused;
        // A replica's data is its primary's.
        let is_frozen = terms.is_paused || terms.is_replica;
        self.on_expired = if is_frozen { OnExpired::Hide } else { OnExpired::Delete };
    }

    /// Lets time pass for a call that has had to wait, or that has run for long.
    #[inline]
    pub fn catch_up_with_clock(&mut self) {
        self.wall_clock = self.core.clock.max(self.moment.now);
        if self.wall_clock > self.moment.now {
            self.advance_expiry_clock();
        }
    }

    /// Keys expire by the round's time. That may move on only if nothing later in the order can
    /// have run on another shard at the earlier time.
    #[inline(never)]
    fn advance_expiry_clock(&mut self) {
        let (order, now) = (&self.core.server.sequencer.order, self.wall_clock);
        if self.held.shards() == self.core.server.all_shards() {
            self.moment.now = now;
            let floor = order.floor(now);
            self.held.for_each_state(|state| state.time_floor = floor);
        } else if self.ends_round && order.advance_time(self.moment.sequence, self.core.id, now) {
            self.moment.now = now;
        }
    }

    /// Sends off the news of what was done, and returns the caller as it now is.
    #[inline]
    pub fn finish(mut self) -> Cow<'a, Caller> {
        if self.invalidations.is_some() {
            self.send_invalidations();
        }
        if !self.core.outbox.is_empty() {
            self.core.send_deliveries();
        }
        self.core.effects.journal.input = None;
        if self.core.settings.maxmemory > 0 {
            self.note_memory();
            // Other cores must know of it before a write that follows this call's replies.
            self.core.dispose_garbage();
        }
        self.caller
    }

    #[inline]
    pub fn keyspace(&mut self) -> Keyspace<'_> {
        let core = &mut *self.core;
        let context = Context {
            db: self.caller.db,
            now: self.wall_clock,
            expiry_clock: self.moment.now,
            on_expired: self.on_expired,
            no_touch: self.caller.no_touch,
            in_script: self.in_script,
        };
        Keyspace::new(&mut self.held.stores, &mut core.effects, &core.settings, context)
    }

    /// The caller's session, for the commands that run on its core.
    pub fn session(&mut self) -> &mut Session {
        assert_eq!(
            self.caller.client.core, self.core.id,
            "only a command on its own core has a session"
        );
        let connection = self.core.connections.get_mut(self.caller.client.connection);
        &mut connection.expect("a connection outlives its rounds").session
    }

    /// Runs a request of a client's, and then the blocked clients that it has woken.
    #[inline(always)]
    pub fn perform(&mut self, row: &'static Row, request: Args, reply: &mut Reply) {
        if self.core.settings.maxmemory > 0 && row.may_grow {
            return self.perform_within_budget(row, request, reply);
        }
        self.perform_unbudgeted(row, request, reply);
    }

    /// Like [`Call::perform`], with no regard to `maxmemory`.
    #[inline(always)]
    pub fn perform_unbudgeted(&mut self, row: &'static Row, request: Args, reply: &mut Reply) {
        if row.has(Flag::Blocking) {
            self.invoke_or_block(row, request, reply);
        } else {
            self.invoke(row, request, reply);
        }
        self.end_request();
    }

    /// Runs the part of a request that concerns one key or shard.
    pub fn perform_part(&mut self, row: &'static Row, part: Args, reply: &mut Reply) {
        let is_budgeted = self.core.settings.maxmemory > 0 && row.may_grow;
        if is_budgeted {
            self.make_room();
        }
        let stopwatch = self.start_part_stopwatch(row);
        self.execute(row, part, reply).expect("a command that is split cannot fail");
        if let Some(stopwatch) = stopwatch {
            self.add_time(&stopwatch, row);
        }
        self.end_request();
        if is_budgeted {
            self.make_room();
        }
    }

    /// Does what follows from a whole request: serves the blocked clients that it has woken, and tells
    /// the caches that follow its keys.
    #[inline]
    pub fn end_request(&mut self) {
        if !self.ready_keys.is_empty() {
            self.serve_ready_keys();
        }
        if self.invalidations.is_some() {
            self.send_invalidations();
        }
    }

    /// Runs one command, which has been admitted and whose shards are held. It never blocks.
    pub fn invoke(&mut self, row: &'static Row, request: Args, reply: &mut Reply) {
        self.invoke_again(row, request, reply);
        self.count_and_show(row, request);
    }

    /// Adds a command that has run to the statistics, and shows it to the monitors.
    #[inline(always)]
    pub fn count_and_show(&mut self, row: &'static Row, request: Args) {
        if !row.has(Flag::ScriptRunner) {
            self.show_to_monitors(row, request);
        }
        self.core.stats.command(row.id).calls.add(1);
    }

    /// Like [`Call::invoke`], for a command that has been counted already.
    #[inline(always)]
    pub fn invoke_again(&mut self, row: &'static Row, request: Args, reply: &mut Reply) {
        let (start, stopwatch) = (reply.mark(), self.start_stopwatch(row, request));
        let outcome = self.execute(row, request, reply);
        self.conclude(row, request, outcome, start, stopwatch, reply);
    }

    /// Records a command's time, and puts any error in the place of its reply, which began at `start`.
    #[inline(always)]
    pub fn conclude(
        &mut self,
        row: &'static Row,
        request: Args,
        outcome: Result,
        start: Mark,
        stopwatch: Option<Stopwatch>,
        reply: &mut Reply,
    ) {
        match outcome {
            Ok(()) => {
                if let Some(stopwatch) = stopwatch {
                    self.record_time(&stopwatch, row, request);
                }
            }
            Err(error) => self.fail(row, request, error, start, stopwatch, reply),
        }
    }

    #[cold]
    fn fail(
        &mut self,
        row: &'static Row,
        request: Args,
        error: Error,
        start: Mark,
        stopwatch: Option<Stopwatch>,
        reply: &mut Reply,
    ) {
        if self.offload.is_some() {
            return self.conclude_later(row, request, stopwatch);
        }
        if let Some(stopwatch) = stopwatch {
            self.record_time(&stopwatch, row, request);
        }
        reply.truncate(start);
        self.core.stats.command(row.id).failed.add(1);
        self.core.answer_error(&about(request, error), reply);
    }

    /// Answers for a command that may not run after all.
    #[cold]
    pub fn reject(&self, row: &'static Row, error: &Error, reply: &mut Reply) {
        self.core.stats.command(row.id).rejected.add(1);
        self.core.answer_error(error, reply);
    }

    /// Runs the commands that `body` invokes as parts of the running one.
    pub fn nest<R>(&mut self, body: impl FnOnce(&mut Self) -> R) -> R {
        let outer = std::mem::replace(&mut self.nested, true);
        let result = body(self);
        self.nested = outer;
        if !outer
            && self.offload.is_none()
            && let Some(finish) = self.after_nesting.take()
        {
            finish(self);
        }
        result
    }

    /// Serves this core's other connections from inside a long script.
    pub fn serve_others(&mut self) {
        let position = self.core.outbox.position;
        self.others.serve(self.core);
        self.core.outbox.position = position;
        self.check_observers();
    }

    /// Whether the work comes from a file or a primary, and not from a client.
    #[inline]
    pub fn is_replaying(&self) -> bool {
        self.on_expired == OnExpired::Keep
    }

    /// How many changes there have ever been. It is exact if the call holds every shard.
    pub fn changes(&self) -> u64 {
        self.core.publish_tally();
        self.core.server.changes()
    }

    /// Closes a connection on any core. The caller's own gets its reply first.
    pub fn kill(&mut self, client: &Client) {
        if client.id == self.caller.client.id {
            self.core.connections.end(client.connection, Phase::Closing);
        } else {
            self.core.server.kill(client);
        }
    }

    /// Finds out whether anybody wants to hear of changes. Only the engine's own commands and
    /// blocking can alter that.
    #[inline]
    pub fn check_observers(&mut self) {
        self.core.effects.recording = self.held.wants_changes()
            || !self.core.settings.notify_keyspace_events.is_empty()
            || !self.core.global_observers.caches.is_empty()
            || (self.core.role.is_replica && !self.core.settings.replica_read_only);
        self.core.effects.journal.enabled = self.held.log_mode() != LogMode::Off;
    }

    #[inline(always)]
    fn execute(&mut self, row: &'static Row, request: Args, reply: &mut Reply) -> Result {
        let args = request.after(row.words);
        let outcome = match row.action {
            Action::Data(handler) => {
                let writes = self.core.effects.tally.writes;
                let outcome = handler(&mut self.keyspace(), args, reply);
                let effects = &mut self.core.effects;
                if effects.journal.enabled
                    && !std::mem::take(&mut effects.journal.is_rewritten)
                    && effects.tally.writes != writes
                {
                    self.log_as_sent(row, request);
                }
                outcome
            }
            _ => self.execute_own(row, request, reply),
        };
        if !self.core.effects.changes.is_empty() {
            self.spread_changes();
        }
        if self.caller.tracks_reads && row.has(Flag::ReadOnly) && !row.has(Flag::ScriptRunner) {
            self.remember_reads(row, request);
        }
        outcome
    }

    /// The journal has the original names. A record gives them their new ones.
    #[inline(never)]
    fn log_as_sent(&mut self, row: &'static Row, request: Args) {
        let journal = &mut self.core.effects.journal;
        if self.core.settings.rename_command.is_empty() {
            journal.append(self.caller.db, request);
        } else {
            let name = row.spec.name.split('|').map(str::as_bytes);
            journal.append(self.caller.db, name.chain(request.after(row.words)));
        }
    }

    #[inline(never)]
    fn execute_own(&mut self, row: &'static Row, request: Args, reply: &mut Reply) -> Result {
        let (args, was_in_script) = (request.after(row.words), self.in_script);
        if row.has(Flag::ScriptRunner) {
            // A script is shown before the commands that it runs, and anything else once it has run.
            self.show_to_monitors(row, request);
            self.in_script = true;
        }
        let outcome = match row.action {
            Action::AnyCore(handler) | Action::Server(handler) | Action::Session(handler) => {
                handler(self, args, reply)
            }
            Action::Help => self.core.server.table.help(row, reply),
            Action::Data(_) | Action::Subcommands => Err(Error::Arity(row.spec.name)),
        };
        self.in_script = was_in_script;
        self.catch_up_after(row);
        outcome
    }

    /// One of the server's own commands can change the session, the settings and the observers.
    pub fn catch_up_after(&mut self, row: &'static Row) {
        if matches!(row.action, Action::Session(_)) && !self.in_script {
            let caller = Caller::clone(&self.caller);
            self.session().update_profile(&caller);
        }
        self.core.refresh();
        self.check_observers();
    }
}
