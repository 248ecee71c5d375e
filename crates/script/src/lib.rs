//! Lua 5.1 as Redis presents it.
//!
//! A [`Script`] or a [`Library`] is shared between cores. Each core has one [`Vm`], which compiles
//! it on first use and runs it against a [`Host`].

mod api;
mod confinement;
mod dialect;
mod failure;
mod from_reply;
mod function;
mod host;
mod interpreter;
mod invocation;
mod json_settings;
mod library;
mod load_error;
// Public only so that its doctests can show what does not compile.
#[doc(hidden)]
pub mod lua;
mod random;
mod read_only;
mod register;
mod run;
mod sandbox;
mod script;
mod shebang;
mod stdlib;
mod text;
mod to_reply;
mod vm;

pub use confinement::{Confinement, Footprint, KeyAccess, KeyAccessOf};
pub use dialect::Dialect;
pub use function::Function;
pub use host::{Host, Permission, Propagation, Tick};
pub use invocation::{Invocation, Outcome};
pub use json_settings::SharedJsonSettings;
pub use library::Library;
pub use load_error::LoadError;
pub use lua::large_heap_bytes;
pub use script::{Script, Sha};
pub use shebang::{Flag, Flags};
pub use vm::Vm;
