//! Runs commands. Plain requests, transactions, scripts and woken clients all come through here.

use std::borrow::Cow;

use darter_commands::keyspace::{Overdue, Scene};
use darter_commands::spec::Flag;
use darter_commands::{Error, Keyspace, Result, ShardSet};
use darter_resp::{Args, Reply};
use darter_store::DbIndex;

use crate::client::Caller;
use crate::core::Core;
use crate::memory::Room;
use crate::order::Moment;
use crate::round::Terms;
use crate::session::Session;
use crate::shard::Held;
use crate::table::{self, Action, Row};
use crate::write_log::LogMode;
use crate::{Sockets, round, tracking};

/// A caller's turn with the shards that its request needs.
pub struct Call<'a> {
    pub core: &'a mut Core,
    pub held: &'a mut Held,
    /// A session command changes this, and the change goes back to the connection.
    pub caller: Cow<'a, Caller>,
    pub moment: Moment,
    /// The time from which a relative deadline counts, in milliseconds since the Unix epoch. It is
    /// later than the round's if the round has had to wait.
    pub wall_clock: i64,
    /// Whether the running command is part of a transaction or a script.
    pub nested: bool,
    pub in_script: bool,
    /// Whether FLUSHALL has run in the transaction or script that is under way.
    pub has_unsaved_flush: bool,
    /// What becomes of keys that have expired.
    pub overdue: Overdue,
    /// Whether the request was admitted during a pause, which promises that the data stays as it is.
    pub is_paused: bool,
    pub invalidations: Option<Box<tracking::Pending>>,
    /// Keys that changed while clients were blocked on them.
    pub stirred: Vec<(DbIndex, Box<[u8]>)>,
    pub room: Room,
    sockets: &'a mut dyn Sockets,
}

impl<'a> Call<'a> {
    #[inline]
    pub fn new(
        core: &'a mut Core,
        held: &'a mut Held,
        sockets: &'a mut dyn Sockets,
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
            has_unsaved_flush: false,
            overdue: Overdue::Delete,
            is_paused: false,
            invalidations: None,
            stirred: Vec::new(),
            room: Room::default(),
            sockets,
        };
        call.survey_audience();
        call.catch_up_with_clock();
        call
    }

    /// Runs what follows as it was admitted. The state of the server may have changed since, but only
    /// for those who come later in the order.
    #[inline]
    pub fn admit_as(&mut self, terms: Terms) {
        self.is_paused = terms.is_paused;
        // A replica's data is its primary's.
        let is_frozen = terms.is_paused || terms.is_replica;
        self.overdue = if is_frozen { Overdue::Hide } else { Overdue::Delete };
    }

    /// Keys expire by the round's time, which all its shards must agree on. So that moves on only
    /// for a call that holds every shard.
    #[inline]
    pub fn catch_up_with_clock(&mut self) {
        self.wall_clock = self.core.clock.max(self.moment.now);
        if self.wall_clock > self.moment.now && self.held.shards() == self.core.server.all_shards()
        {
            self.moment.now = self.wall_clock;
            let floor = self.core.server.order.floor(self.wall_clock);
            self.held
                .shards()
                .iter()
                .for_each(|shard| self.held.audience(shard).time_floor = floor);
        }
    }

    /// Sends off the news of what was done, and returns the caller as it now is.
    #[inline]
    pub fn finish(self) -> Cow<'a, Caller> {
        if let Some(pending) = self.invalidations {
            self.core.send_invalidations(&pending);
        }
        if std::mem::take(&mut self.core.has_pushed) && self.held.log_mode() == LogMode::Sync {
            self.core.server.write_log.note_announced(self.moment.sequence);
        }
        self.core.post_pushes();
        if self.core.settings.maxmemory > 0 {
            self.core.server.ledger.note_held(self.held);
            // Other cores must know of it before a write that follows this call's replies.
            self.core.dispose_garbage();
        }
        self.caller
    }

    #[inline]
    pub fn keyspace(&mut self) -> Keyspace<'_> {
        let core = &mut *self.core;
        let scene = Scene {
            db: self.caller.db,
            now: self.wall_clock,
            expiry_clock: self.moment.now,
            overdue: self.overdue,
            no_touch: self.caller.no_touch,
            in_script: self.in_script,
        };
        Keyspace::new(&mut self.held.stores, &mut core.effects, &core.settings, scene)
    }

    /// The caller's session, for the commands that run on its core.
    pub fn session(&mut self) -> &mut Session {
        assert_eq!(self.caller.client.core, self.core.id, "a roaming command has no session");
        let connection = self.core.connections.get_mut(self.caller.client.connection);
        &mut connection.expect("a connection outlives its rounds").session
    }

    /// Runs a request of a client's, and then the blocked clients that it has woken.
    #[inline(always)]
    pub fn perform(&mut self, row: &'static Row, request: Args, reply: &mut Reply) {
        if self.core.settings.maxmemory > 0 && row.may_grow {
            return self.perform_within_budget(row, request, reply);
        }
        self.perform_freely(row, request, reply);
    }

    /// Like [`Call::perform`], with no regard to `maxmemory`.
    #[inline(always)]
    pub fn perform_freely(&mut self, row: &'static Row, request: Args, reply: &mut Reply) {
        if row.has(Flag::Blocking) {
            self.invoke_or_block(row, request, reply);
        } else {
            self.invoke(row, request, reply);
        }
        self.serve_waiters();
    }

    /// Runs the part of a request that concerns one key.
    pub fn perform_part(&mut self, row: &Row, part: Args, reply: &mut Reply) {
        let stopwatch = self.start_part_stopwatch(row);
        self.execute(row, part, reply).expect("a command that splits by key cannot fail");
        if let Some(stopwatch) = stopwatch {
            self.add_time(&stopwatch, row);
        }
        self.serve_waiters();
        if self.core.settings.maxmemory > 0 && row.may_grow {
            self.make_room();
        }
    }

    /// Runs one command, which has been admitted and whose shards are held. It never blocks.
    pub fn invoke(&mut self, row: &Row, request: Args, reply: &mut Reply) {
        self.invoke_again(row, request, reply);
        if !row.has(Flag::ScriptRunner) {
            self.show_to_monitors(row, request);
        }
        self.core.stats().of(row).calls.add(1);
    }

    /// Like [`Call::invoke`], for a command that has been counted already.
    #[inline(always)]
    pub fn invoke_again(&mut self, row: &Row, request: Args, reply: &mut Reply) {
        let (start, stopwatch) = (reply.mark(), self.start_stopwatch(row, request));
        let outcome = self.execute(row, request, reply);
        if let Some(stopwatch) = stopwatch {
            self.record_time(&stopwatch, row, request);
        }
        if let Err(error) = outcome {
            reply.truncate(start);
            self.fail(row, request, error, reply);
        }
    }

    #[cold]
    fn fail(&self, row: &Row, request: Args, error: Error, reply: &mut Reply) {
        self.core.stats().of(row).failed.add(1);
        self.core.stats().count_error(error.to_string());
        crate::error::about(request, error).write(reply);
    }

    /// Answers for a command that may not run after all.
    #[cold]
    pub fn reject(&self, row: &Row, error: &Error, reply: &mut Reply) {
        self.core.stats().of(row).rejected.add(1);
        self.core.stats().count_error(error.to_string());
        error.write(reply);
    }

    /// Runs the commands that `body` invokes as parts of the running one.
    pub fn nest<R>(&mut self, body: impl FnOnce(&mut Self) -> R) -> R {
        let outer = std::mem::replace(&mut self.nested, true);
        let result = body(self);
        self.nested = outer;
        if self.has_unsaved_flush && !outer {
            self.save_flush();
        }
        result
    }

    /// Serves this core's other connections from inside a long script. Requests that need no
    /// shard are answered, and the others join the order behind it.
    pub fn serve_others(&mut self) {
        self.core.commit_log();
        self.sockets.exchange(&mut self.core.connections);
        self.core.read_clock();
        if self.core.connections.any_ready() {
            round::start(self.core, ShardSet::NONE, self.sockets);
            self.survey_audience();
        }
    }

    /// Finds out whether anybody wants to hear of changes. Only the engine's own commands and
    /// blocking can alter that.
    #[inline]
    pub fn survey_audience(&mut self) {
        self.core.effects.recording = self.held.wants_changes()
            || !self.core.settings.notify_keyspace_events.is_empty()
            || !self.core.followers.caches.is_empty()
            || (self.core.standing.is_replica && !self.core.settings.replica_read_only);
        self.core.effects.journal.enabled = self.held.log_mode() != LogMode::Off;
    }

    #[inline(always)]
    fn execute(&mut self, row: &Row, request: Args, reply: &mut Reply) -> Result {
        let args = request.after(row.words);
        let outcome = match row.action {
            Action::Data(handler) => {
                let writes = self.core.effects.tally.writes;
                let outcome = handler(&mut self.keyspace(), args, reply);
                let effects = &mut self.core.effects;
                if effects.journal.enabled
                    && !std::mem::take(&mut effects.journal.restated)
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
        if self.caller.remembers_reads && row.has(Flag::ReadOnly) && !row.has(Flag::ScriptRunner) {
            self.remember_reads(row, request);
        }
        outcome
    }

    /// The journal has the original names. A record gives them their new ones.
    #[inline(never)]
    fn log_as_sent(&mut self, row: &Row, request: Args) {
        let journal = &mut self.core.effects.journal;
        if self.core.settings.rename_command.is_empty() {
            journal.append(self.caller.db, request);
        } else {
            let name = row.spec.name.split('|').map(str::as_bytes);
            journal.append(self.caller.db, name.chain(request.after(row.words)));
        }
    }

    #[inline(never)]
    fn execute_own(&mut self, row: &Row, request: Args, reply: &mut Reply) -> Result {
        let (args, was_in_script) = (request.after(row.words), self.in_script);
        if row.has(Flag::ScriptRunner) {
            // A script is shown before the commands that it runs, and anything else once it has run.
            self.show_to_monitors(row, request);
            self.in_script = true;
        }
        let outcome = match row.action {
            Action::Roaming(handler) | Action::Server(handler) | Action::Session(handler) => {
                handler(self, args, reply)
            }
            Action::Help => table::help(row, reply),
            Action::Data(_) | Action::Subcommands => Err(Error::Arity(row.spec.name)),
        };
        self.in_script = was_in_script;
        if matches!(row.action, Action::Session(_)) && !self.in_script {
            let caller = Caller::clone(&self.caller);
            self.session().update_profile(&caller);
        }
        self.core.refresh();
        self.survey_audience();
        outcome
    }
}
