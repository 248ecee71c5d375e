//! The hash table, value types, expiry and memory accounting of one shard.

mod deadline;
mod dense;
mod entry;
mod estimate;
pub mod hash;
pub mod list;
mod object;
pub mod packed;
pub mod set;
mod slab;
mod store;
pub mod stream;
mod table;
mod usage;
pub mod zset;

pub use deadline::Deadline;
pub use entry::{Entry, MAX_INLINE_BYTES, Value};
pub use hash::Hash;
pub use list::List;
pub use object::{Collection, Kind, Object};
pub use set::Set;
pub use slab::{resident_slab_bytes, stock_huge_pages};
pub use store::{DbIndex, EvictionPolicy, Garbage, Memory, Place, SnapshotSink, Store};
pub use stream::Stream;
pub use table::Spot;
pub use usage::{Lfu, Usage, UsageMode};
pub use zset::SortedSet;
