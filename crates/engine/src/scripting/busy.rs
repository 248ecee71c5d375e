//! Scripts that have run past `busy-reply-threshold`: the refusals they cause, and their killing.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8};
use std::sync::{Arc, Mutex};

use darter_resp::Request;
use darter_script::Dialect;

use super::{ScriptError, lock};
use crate::prelude::*;
use crate::table::Row;

/// Each core can have one.
#[derive(Default)]
pub struct BusyScripts {
    any: AtomicBool,
    scripts: Mutex<Vec<Arc<Busy>>>,
}

pub struct Busy {
    pub dialect: Dialect,
    pub request: Request,
    /// In milliseconds since the Unix epoch.
    pub since: i64,
    fate: AtomicU8,
}

/// A script is killed or it writes, never both. Whichever comes first settles it.
#[derive(Clone, Copy)]
pub enum Fate {
    Open,
    Wrote,
    Killed,
}

impl Busy {
    pub fn new(dialect: Dialect, request: Request, since: i64, fate: Fate) -> Self {
        Busy { dialect, request, since, fate: AtomicU8::new(fate as u8) }
    }

    pub fn is(&self, fate: Fate) -> bool {
        self.fate.load(SeqCst) == fate as u8
    }

    /// Returns whether that is the script's fate now.
    pub fn settle(&self, fate: Fate) -> bool {
        self.fate.compare_exchange(Fate::Open as u8, fate as u8, SeqCst, SeqCst).is_ok()
            || self.is(fate)
    }

    pub(super) fn refusal(&self) -> ScriptError {
        ScriptError::Busy(if self.dialect == Dialect::Eval { "SCRIPT" } else { "FUNCTION" })
    }
}

impl BusyScripts {
    /// Refuses a request that has to wait for the scripts to end.
    #[inline]
    pub fn admit(&self, row: &Row, request: Args) -> Result {
        if self.any.load(Relaxed) { self.admit_while_busy(row, request) } else { Ok(()) }
    }

    #[cold]
    fn admit_while_busy(&self, row: &Row, mut request: Args) -> Result {
        let would_save = row.spec.name == "shutdown"
            && !request.any(|word| word.eq_ignore_ascii_case(b"NOSAVE"));
        match self.oldest() {
            Some(busy) if !row.has(AllowBusy) || would_save => Err(busy.refusal())?,
            _ => Ok(()),
        }
    }

    pub fn oldest(&self) -> Option<Arc<Busy>> {
        lock(&self.scripts).first().cloned()
    }

    pub(super) fn add(&self, busy: Arc<Busy>) {
        let mut scripts = lock(&self.scripts);
        scripts.push(busy);
        self.any.store(true, SeqCst);
    }

    pub(super) fn remove(&self, busy: &Arc<Busy>) {
        let mut scripts = lock(&self.scripts);
        scripts.retain(|other| !Arc::ptr_eq(other, busy));
        self.any.store(!scripts.is_empty(), SeqCst);
    }

    /// Kills every script of one kind that has not written.
    pub(super) fn kill(&self, dialect: Dialect, reply: &mut Reply) -> Result {
        let scripts = lock(&self.scripts);
        let oldest = scripts.first().ok_or(ScriptError::NotBusy)?;
        let of_kind = scripts.iter().filter(|busy| busy.dialect == dialect);
        if of_kind.filter(|busy| busy.settle(Fate::Killed)).count() == 0 {
            Err(if oldest.is(Fate::Wrote) { ScriptError::Unkillable } else { oldest.refusal() })?;
        }
        reply.ok();
        Ok(())
    }
}
