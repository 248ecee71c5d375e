//! One memory budget for the whole server: measuring it, keeping to it, and reporting on it.

mod clients;
mod commands;
mod eviction;
mod guard;
mod ledger;
mod ranking;
mod report;
mod tidying;

use darter_config::Settings;
use darter_store::UsageMode;

pub use self::guard::{Pressure, Room, admit};
pub use self::ledger::Ledger;
pub use self::report::describe;
pub use self::tidying::Tidying;
use crate::Veto;
use crate::call::Call;
use crate::table::Family;

pub const FAMILY: Family = &[("server", commands::COMMANDS)];

/// What a store has to record of each key's use for the eviction policy.
pub fn usage_mode(settings: &Settings) -> UsageMode {
    let lfu = darter_commands::lfu(settings);
    if settings.maxmemory_policy.is_lfu() { UsageMode::Frequency(lfu) } else { UsageMode::Recency }
}

pub fn reconfigure(call: &mut Call, old: &Settings, new: &Settings) -> Result<(), Veto> {
    call.held.stores.iter_mut().flatten().for_each(|store| store.set_usage_mode(usage_mode(new)));
    if (old.maxmemory, old.maxmemory_policy) != (new.maxmemory, new.maxmemory_policy) {
        call.core.server.ledger.forget_candidates();
        call.core.server.ledger.note_held(call.held);
        call.core.tidying.press();
    }
    Ok(())
}
