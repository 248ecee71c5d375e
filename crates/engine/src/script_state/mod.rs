//! The scripts and libraries that all cores share, and each core's Lua. Running them is the job of
//! `scripting`.

mod busy;
mod cache;
mod error;
mod interpreters;
mod libraries;
mod shared;
mod unconfined;

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, MutexGuard};

use darter_script::SharedJsonSettings;

pub use self::busy::{BusyScript, KillState};
pub use self::cache::Retention;
pub use self::error::{ScriptError, load_error, quoting};
pub use self::interpreters::Interpreters;
pub use self::libraries::{Libraries, Merge};
pub use self::shared::Generation;
pub use self::unconfined::Unconfined;

/// What all cores share.
#[derive(Default)]
pub struct Scripting {
    scripts: shared::Shared<cache::Scripts>,
    /// Advances when a script is added, and tells which was least recently used.
    script_clock: AtomicU64,
    libraries: shared::Shared<libraries::Libraries>,
    /// How many times the scripts, and the libraries, have been flushed.
    flushes: [AtomicU64; 2],
    json_settings: Arc<SharedJsonSettings>,
    pub busy: busy::BusyScripts,
    pub unconfined: unconfined::UnconfinedRuns,
}

impl Scripting {
    /// Changes whenever a call of a function that was routed earlier may need other shards.
    #[inline]
    pub fn routing_generation(&self) -> Generation {
        self.libraries.generation()
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("a panic aborts")
}
