//! What nearly every file of the engine's own commands needs.

pub use darter_commands::spec::Flag::*;
pub use darter_commands::spec::KeyUse::*;
pub use darter_commands::spec::{Category, KeySpec, Reach, Spec};
pub use darter_commands::{Cursor, Error, Result, ShardSet};
pub use darter_resp::{Args, Reply};

pub(crate) use crate::execution::{Call, Definition};
