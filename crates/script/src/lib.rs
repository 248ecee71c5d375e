//! Lua 5.1 as Redis presents it.
//!
//! A [`Script`] or a [`Library`] is immutable and shared between cores. Each core has one [`Vm`],
//! which compiles it on first use and runs it against a [`Host`].

mod api;
mod confinement;
mod failure;
mod from_reply;
mod host;
mod interpreter;
mod library;
mod lua;
mod run;
mod sandbox;
mod script;
mod shebang;
mod stdlib;
mod to_reply;
mod vm;

pub use confinement::{Confinement, Reach, ReachOf};
pub use host::{Host, Permission, Propagation, Tick};
pub use library::{Function, Library};
pub use sandbox::Dialect;
pub use script::{LoadError, Script, Sha};
pub use shebang::{Flag, Flags};
pub use vm::{Ending, Invocation, Vm};
