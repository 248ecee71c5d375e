//! The hash table, value types, expiry and memory accounting of one shard.

mod deadline;
pub mod hash;
pub mod list;
mod object;
pub mod packed;
pub mod set;
pub mod stream;
pub mod zset;

pub use deadline::Deadline;
pub use hash::Hash;
pub use list::List;
pub use object::{Collection, Kind, Object};
pub use set::Set;
pub use stream::Stream;
pub use zset::SortedSet;
