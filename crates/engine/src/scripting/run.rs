//! One run of a script or a function: what it may call, and when it makes the server busy.

use std::sync::Arc;

use darter_acl::Origin;
use darter_commands::keyspace::Recipients;
use darter_replication::ReplicationError;
use darter_resp::number::parse_int;
use darter_script::{
    Confinement, Dialect, Flag, Flags, Host, Invocation, Library, Outcome, Permission, Propagation,
    Script, Tick, Vm,
};

use super::command::{Mode, ScriptCommand};
use super::{reach, with_vm};
use crate::execution::{Refusal, Row, admission};
use crate::prelude::*;
use crate::script_state::{BusyScript, KillState, ScriptError};

/// Splits `numkeys key ... arg ...`.
#[inline]
pub fn split_keys(args: Args) -> Result<Invocation> {
    let (count, mut arguments) = (parse_int(&args[0]), args.after(1));
    let Some(count) = count else { return Err(Error::NotAnInteger) };
    let count = usize::try_from(count).map_err(|_| ScriptError::NegativeKeyCount)?;
    let keys = arguments.split_off(count).ok_or(ScriptError::TooFewKeys)?;
    Ok(Invocation { keys, arguments })
}

/// The code to run, and its inputs.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    /// A script's digest, or a function's name.
    name: &'a [u8],
    /// Those that the code has declared, if any.
    flags: Option<Flags>,
    confinement: &'a Confinement,
    inputs: Invocation<'a>,
}

impl<'a> Task<'a> {
    #[inline]
    pub fn script(script: &'a Script, inputs: Invocation<'a>) -> Self {
        let Script { sha, flags, confinement, .. } = script;
        Task { name: sha.as_ref(), flags: *flags, confinement, inputs }
    }

    #[inline]
    pub fn function(library: &'a Library, index: usize, inputs: Invocation<'a>) -> Self {
        let (function, confinement) = (&library.functions[index], &library.confinement);
        Task { name: function.name.as_bytes(), flags: Some(function.flags), confinement, inputs }
    }
}

/// Gives `body` an interpreter and a host.
#[inline]
pub fn run(
    call: &mut Call,
    (command, args): (ScriptCommand, Args),
    task: Task,
    reply: &mut Reply,
    body: impl FnOnce(&mut Vm, &mut dyn Host, &mut Reply) -> Outcome,
) -> Result {
    let flags = task.flags;
    let mode = match flags {
        Some(flags) if flags.has(Flag::NoWrites) => Mode::ReadOnly,
        Some(_) if command.mode == Mode::ReadOnly => Err(ScriptError::MayWrite)?,
        _ => command.mode,
    };
    let is_exhausted = call.headroom.is_exhausted && call.core.settings.maxmemory > 0;
    let lacks_memory = is_exhausted && !flags.is_some_and(|flags| flags.has(Flag::AllowOom));
    if lacks_memory && flags.is_some() && mode != Mode::ReadOnly {
        return Err(if call.nested {
            ScriptError::NeedsMemory.into()
        } else {
            Refusal::OutOfMemory.into()
        });
    }
    if flags.is_none() && !call.is_replaying() && call.core.role.withholds_data(&call.core.settings)
    {
        Err(ReplicationError::Stale)?;
    }
    let shards = allowed_shards(call, command, task);
    let (db, start) = (call.caller.db, reply.mark());
    let outcome = call.nest(|call| {
        with_vm(call, |vm, call| {
            let mut run = Run {
                logged_before: call.core.effects.journal.bytes(),
                call,
                command,
                args,
                task,
                shards,
                mode,
                recipients: Recipients::All,
                has_written: false,
                lacks_memory,
                started: None,
                busy: None,
            };
            body(vm, &mut run, reply)
        })
    });
    if call.caller.db != db {
        call.caller.to_mut().db = db;
    }
    let [b'-', error @ .., b'\r', b'\n'] = reply.peek(start..reply.mark()) else { return Ok(()) };
    if outcome != Outcome::CommandFailed {
        return Err(Error::Quoting(error.into()));
    }
    // The error itself was counted when the script's command gave it.
    call.core.stats.command(command.row(call.core.server.table).id).failed.add(1);
    Ok(())
}

/// The shards that a run may touch. Counts it if it has had to take them all.
#[inline]
fn allowed_shards(call: &Call, command: ScriptCommand, task: Task) -> ShardSet {
    let (core, held) = (&*call.core, call.held.shards());
    if core.server.shard_count() == 1 || call.is_replaying() {
        return held;
    }
    if held == core.server.all_shards()
        && let Err(reason) = reach::needed(core, task.confinement, task.inputs)
    {
        let kind = if command.dialect() == Dialect::Eval { "script" } else { "function" };
        core.server.scripting.unconfined.count(kind, task.name, reason);
        core.stats.unconfined_scripts.add(1);
    }
    // The rule is the same whichever shards other requests of the round have brought along.
    reach::enforced(core, task.inputs).filter(|shards| held.contains(*shards)).unwrap_or(held)
}

struct Run<'a, 'call> {
    call: &'a mut Call<'call>,
    command: ScriptCommand,
    args: Args<'a>,
    task: Task<'a>,
    /// The shards that its commands may touch.
    shards: ShardSet,
    mode: Mode,
    /// Who gets the script's writes, as `redis.set_repl` has chosen.
    recipients: Recipients,
    /// The size of the core's journal when the script began.
    logged_before: usize,
    has_written: bool,
    /// Whether `maxmemory` was exhausted when the script began. A script that has written may
    /// finish regardless.
    lacks_memory: bool,
    /// The time of the script's first tick, in milliseconds. Most runs have none, and never read
    /// the clock.
    started: Option<i64>,
    busy: Option<Arc<BusyScript>>,
}

impl Run<'_, '_> {
    fn admit(&mut self, row: &'static Row, command: Args) -> Result {
        if !row.spec.accepts(command.len()) {
            Err(ScriptError::WrongArity)?;
        }
        if row.has(NoScript) {
            Err(ScriptError::NotAllowed)?;
        }
        self.call.core.authorize(&self.call.caller, row, command, Origin::Script)?;
        if self.mode == Mode::ReadOnly && (row.has(Write) || row.has(MayReplicate)) {
            Err(ScriptError::WriteInReadOnly)?;
        }
        if !reach::stays_within(&self.call.core.server, self.shards, row, command) {
            Err(self.out_of_reach(row))?;
        }
        if self.lacks_memory && !self.has_written && row.has(DenyOom) {
            Err(Refusal::OutOfMemory)?;
        }
        // A script that has begun to write is not stopped halfway.
        let (core, is_replaying) = (&*self.call.core, self.call.is_replaying());
        if core.role.is_restrictive(&core.settings) && !is_replaying && !self.has_written {
            if core.role.withholds_data(&core.settings) && !row.has(Stale) {
                Err(ReplicationError::StaleInScript)?;
            }
            if row.has(Write) {
                core.role.admit_write(&core.settings)?;
            }
        }
        if row.has(Write) {
            if !is_replaying && !core.server.persistence.is_healthy() {
                admission::check_files(core, row, true)?;
            }
            if self.busy.as_ref().is_some_and(|busy| !busy.try_enter(KillState::Wrote)) {
                Err(ScriptError::Killed)?;
            }
            self.has_written = true;
        }
        Ok(())
    }

    /// A run that lacks a shard of its proof was admitted under `script-confinement enforce`, whatever
    /// the setting has become since. Otherwise the proof has a hole, which must not end the process.
    #[cold]
    fn out_of_reach(&self, row: &Row) -> ScriptError {
        let (core, Task { confinement, inputs, .. }) = (&*self.call.core, self.task);
        match reach::proved(&core.server, confinement, inputs) {
            Ok(shards) if self.shards.contains(shards) => ScriptError::ShardNotHeld,
            _ => ScriptError::NotDeclared(row.spec.name),
        }
    }

    #[cold]
    fn become_busy(&mut self, since: i64) {
        let name = self.command.name;
        log::warn!(
            "A script run by {name} has passed busy-reply-threshold; other clients get BUSY"
        );
        let request = std::iter::once(name.as_bytes()).chain(self.args).collect();
        // A script from a write log has already run to its end elsewhere.
        let must_finish = self.has_written || self.call.is_replaying();
        let state = if must_finish { KillState::Wrote } else { KillState::Open };
        let busy = Arc::new(BusyScript::new(self.command.dialect(), request, since, state));
        self.call.core.server.scripting.busy.add(busy.clone());
        self.busy = Some(busy);
    }
}

impl Drop for Run<'_, '_> {
    fn drop(&mut self) {
        if let Some(busy) = &self.busy {
            self.call.core.server.scripting.busy.remove(busy);
        }
    }
}

impl Host for Run<'_, '_> {
    fn call(&mut self, command: Args, reply: &mut Reply) {
        let Ok(row) = self.call.core.server.find_called(self.call.caller.login, command) else {
            return self.call.core.answer_error(&ScriptError::UnknownCommand.into(), reply);
        };
        if let Err(error) = self.admit(row, command) {
            self.call.core.stats.command(row.id).rejected.add(1);
            return self.call.core.answer_error(&error, reply);
        }
        self.call.core.effects.journal.recipients = self.recipients;
        self.call.invoke(row, command, reply);
        self.call.core.effects.journal.recipients = Recipients::All;
    }

    fn buffered_bytes(&self) -> usize {
        self.call.core.outbox.bytes()
    }

    fn logged_bytes(&self) -> usize {
        self.call.core.effects.journal.bytes().saturating_sub(self.logged_before)
    }

    fn permission(&mut self, command: Args) -> Permission {
        match self.call.core.server.find_called(self.call.caller.login, command) {
            Err(_) => Permission::UnknownCommand,
            Ok(row) if !row.spec.accepts(command.len()) => Permission::WrongArity,
            Ok(row) => {
                match self.call.core.users.judge(self.call.caller.login, row.command(), command) {
                    Ok(()) => Permission::Granted,
                    Err(_) => Permission::Denied,
                }
            }
        }
    }

    fn set_propagation(&mut self, propagation: Propagation) {
        self.recipients = match propagation {
            Propagation::None => Recipients::Nobody,
            Propagation::Aof => Recipients::File,
            Propagation::Replicas => Recipients::Replicas,
            Propagation::All => Recipients::All,
        };
    }

    fn tick(&mut self) -> Tick {
        let now = self.call.core.server.now_ms();
        let started = *self.started.get_or_insert(now);
        let threshold = self.call.core.settings.busy_reply_threshold;
        if self.busy.is_none() && threshold > 0 && now.abs_diff(started) >= threshold {
            self.become_busy(started);
        }
        let Some(busy) = &self.busy else { return Tick::Continue };
        // `serve_others` updates the core's clock, so this runs once a millisecond.
        if now != self.call.core.clock {
            self.call.serve_others();
        }
        if busy.is(KillState::Killed) { Tick::Kill } else { Tick::Continue }
    }
}
