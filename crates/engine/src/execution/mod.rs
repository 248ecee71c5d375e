//! Admits and runs commands, and passes on what they change.
//!
//! This is the one place that holds every mechanism: [`Server`] has their shared parts, [`Core`] one
//! core's, and a [`Call`] lends them to a running command together with its shards.

mod access;
pub mod admission;
mod barrier;
mod batch;
mod blocking;
mod call;
mod census;
mod changes;
mod core;
mod delivery;
mod error;
mod eviction;
mod fence;
mod internal;
mod logging;
mod lookahead;
mod mail;
mod names;
mod offload;
mod output;
mod parallel;
mod pause;
mod plan;
mod row;
mod server;
mod session;
mod shard;
mod subscriptions;
mod summary;
mod table;
mod timing;
mod transaction;
mod upkeep;

pub use self::barrier::{NEXT_BARRIER_TASK, Task};
pub use self::batch::Batch;
pub use self::call::{Call, OtherClients};
pub use self::core::{Connections, Core, UsedShards};
pub use self::delivery::ListenerRun;
pub use self::error::{Refusal, TransactionError};
pub use self::fence::Fence;
pub use self::internal::{InternalCommand, REFUSE};
pub use self::lookahead::Lookahead;
pub use self::mail::{Heir, Message};
pub use self::names::{Names, Naming};
pub use self::offload::{Continuation, Offload};
pub use self::parallel::{ParallelTask, REST, SHARES};
pub use self::pause::Paused;
pub use self::plan::{Op, Plan, Run, Step, Terms};
pub use self::row::{Action, Code, Definition, Handler, InLog, Row};
pub use self::server::{PendingShutdown, Requester, Server, StartError};
pub use self::session::{Once, Session};
pub use self::shard::{HeldShards, Shard};
pub use self::summary::ShardSummary;
pub use self::table::{Family, Table};
pub use self::timing::times_everything;
pub use self::upkeep::UPKEEP;
