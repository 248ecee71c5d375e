//! One memory budget for the whole server: what is in use, which shard should give up a key, and
//! when to hand memory back.

#![forbid(unsafe_code)]

mod budget;
mod gaps;
mod ledger;
mod meter;
mod ranking;
mod reclaimer;

pub use self::budget::{Budget, Credit, Headroom, Pressure};
pub use self::ledger::Ledger;
pub use self::meter::Meter;
pub use self::ranking::{EvictionRank, Ranking};
pub use self::reclaimer::Reclaimer;
