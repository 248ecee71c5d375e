//! Scripts that have run past `busy-reply-threshold`: the refusals they cause, and their killing.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8};
use std::sync::{Arc, Mutex};

use darter_commands::Result;
use darter_commands::spec::{Flag, Spec};
use darter_resp::{Args, Reply, Request};
use darter_script::Dialect;

use super::error::ScriptError;
use super::lock;

/// The scripts that are busy. Each core can have one.
#[derive(Default)]
pub struct BusyScripts {
    any: AtomicBool,
    scripts: Mutex<Vec<Arc<BusyScript>>>,
}

pub struct BusyScript {
    pub dialect: Dialect,
    pub request: Request,
    /// In milliseconds since the Unix epoch.
    pub since: i64,
    state: AtomicU8,
}

/// A script is either killed or allowed to write, never both. Whichever comes first wins.
#[derive(Clone, Copy)]
pub enum KillState {
    Open,
    Wrote,
    Killed,
}

impl BusyScript {
    pub fn new(dialect: Dialect, request: Request, since: i64, state: KillState) -> Self {
        BusyScript { dialect, request, since, state: AtomicU8::new(state as u8) }
    }

    pub fn is(&self, state: KillState) -> bool {
        self.state.load(SeqCst) == state as u8
    }

    /// Moves from `Open` to `state`, and returns whether the script is now in `state`.
    pub fn try_enter(&self, state: KillState) -> bool {
        self.state.compare_exchange(KillState::Open as u8, state as u8, SeqCst, SeqCst).is_ok()
            || self.is(state)
    }

    pub fn refusal(&self) -> ScriptError {
        ScriptError::Busy(if self.dialect == Dialect::Eval { "SCRIPT" } else { "FUNCTION" })
    }
}

impl BusyScripts {
    /// Refuses a request that has to wait for the scripts to end.
    #[inline]
    pub fn admit(&self, spec: &Spec, request: Args) -> Result {
        if self.is_any() { self.admit_while_busy(spec, request) } else { Ok(()) }
    }

    #[inline]
    pub fn is_any(&self) -> bool {
        self.any.load(Relaxed)
    }

    #[cold]
    fn admit_while_busy(&self, spec: &Spec, mut request: Args) -> Result {
        let would_save = spec.flags.has(Flag::Saves)
            && !request.any(|word| word.eq_ignore_ascii_case(b"NOSAVE"));
        match self.oldest() {
            Some(busy) if !spec.flags.has(Flag::AllowBusy) || would_save => Err(busy.refusal())?,
            _ => Ok(()),
        }
    }

    pub fn oldest(&self) -> Option<Arc<BusyScript>> {
        lock(&self.scripts).first().cloned()
    }

    pub fn add(&self, busy: Arc<BusyScript>) {
        let mut scripts = lock(&self.scripts);
        scripts.push(busy);
        self.any.store(true, SeqCst);
    }

    pub fn remove(&self, busy: &Arc<BusyScript>) {
        let mut scripts = lock(&self.scripts);
        scripts.retain(|other| !Arc::ptr_eq(other, busy));
        self.any.store(!scripts.is_empty(), SeqCst);
    }

    /// Kills every script of one kind that has not written.
    pub fn kill(&self, dialect: Dialect, reply: &mut Reply) -> Result {
        let scripts = lock(&self.scripts);
        let oldest = scripts.first().ok_or(ScriptError::NotBusy)?;
        let of_kind = scripts.iter().filter(|busy| busy.dialect == dialect);
        if of_kind.filter(|busy| busy.try_enter(KillState::Killed)).count() == 0 {
            Err(if oldest.is(KillState::Wrote) {
                ScriptError::Unkillable
            } else {
                oldest.refusal()
            })?;
        }
        reply.ok();
        Ok(())
    }
}
