//! Scripts and functions. docs/scripting.md says how they get their shards.

mod busy;
mod error;
mod eval;
mod flags;
mod function;
mod libraries;
mod reach;
mod run;
mod runner;
mod scripts;
mod shared;
mod verb;

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, MutexGuard};

use darter_commands::spec::Flag;
use darter_script::SharedJsonSettings;

use error::{ScriptError, load_error, quoting};
pub use flags::effective_flags;
pub use function::changes_libraries;
pub use libraries::Merge;
pub use runner::Runner;
pub use shared::Generation;

use crate::prelude::*;
use crate::table::Family;

pub const FAMILY: Family = &[("scripting", eval::COMMANDS), ("scripting", function::COMMANDS)];

/// What all cores share.
#[derive(Default)]
pub struct Scripting {
    scripts: shared::Shared<scripts::Scripts>,
    /// Advances when a script is added, and tells which was least recently used.
    script_clock: AtomicU64,
    libraries: shared::Shared<libraries::Libraries>,
    /// How often scripts, and libraries, have been flushed.
    flushes: [AtomicU64; 2],
    json_settings: Arc<SharedJsonSettings>,
    pub busy: busy::BusyScripts,
}

impl Scripting {
    /// Changes whenever a call of a function that was routed earlier may need other shards.
    #[inline]
    pub fn routing_generation(&self) -> Generation {
        self.libraries.generation()
    }
}

const fn subcommand(name: &'static str, arity: i32, flags: &[Flag]) -> Spec {
    Spec::new(name, arity).flags(flags).acl(&[Category::Scripting])
}

/// Whether the arguments are those of a FLUSH. Both modes take effect before the reply.
fn is_flush_mode(mut args: Args) -> bool {
    args.is_empty() || (args.accept("SYNC") || args.accept("ASYNC")) && args.is_empty()
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("a panic aborts")
}
