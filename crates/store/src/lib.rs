//! The hash table, value types, expiry and memory accounting of one shard.

mod db_index;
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
mod value_type;
pub mod zset;

pub use db_index::DbIndex;
pub use deadline::Deadline;
pub use entry::{Entry, MAX_INLINE_BYTES, Value};
pub use hash::Hash;
pub use list::List;
pub use object::{Collection, Kind, Object};
pub use set::Set;
pub use slab::{prefault_huge_pages, resident_slab_bytes};
pub use store::{EntryRef, EvictionPolicy, Garbage, SnapshotSink, Store};
pub use stream::Stream;
pub use table::{Memory, SlotRef};
pub use usage::{Lfu, Usage, UsageMode};
pub use value_type::{Digest, ValueType};
pub use zset::SortedSet;
