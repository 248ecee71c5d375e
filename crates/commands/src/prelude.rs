//! What nearly every file of commands needs.

pub use darter_config::EventClasses;
pub use darter_resp::number::Digits;
pub use darter_resp::{Args, Reply};
pub use darter_store::{Deadline, Item, Kind};

pub use crate::keyspace::{Event, Keyspace};
pub use crate::spec::Flag::*;
pub use crate::spec::KeyUse::*;
pub use crate::spec::{Category, Gather, KeySpec, Reach, Spec};
pub use crate::{Command, Cursor, Error, Result};
