//! A safe interface to Lua's C API. All of the crate's unsafe code is in this folder.
//!
//! mlua's safe layer is not used: it takes a lock, a protected call and a registry slot for most
//! values, and a typical short script does little besides passing values.
//!
//! Safe code cannot misuse a [`Lua`]:
//!
//! - Indexes and the types of tables are checked, and a wrong one panics. The stack grows as needed.
//! - A string's bytes are borrowed either until the stack next changes ([`Lua::bytes`]), or until
//!   the call ends, and then their slot cannot be popped or replaced ([`Lua::pin_bytes`]).
//! - Lua reports errors by `longjmp`, which never crosses a Rust frame that owns anything. Rust code
//!   uses raw table access and protected calls, and no finalizer can exist. A [`Native`] function
//!   returns its error, which is raised after the function has returned.
//! - The registry is reached only through [`Slot`], and the only userdata is a null pointer.
//!
//! ```
//! darter_script::lua::State::default().with_stack(|lua| {
//!     lua.push_number(7.0).unwrap();
//!     let pinned = lua.pin_bytes(1).unwrap();
//!     lua.push_bytes(b"7").unwrap();
//!     assert_eq!(lua.bytes(2), pinned);
//!     lua.pop(1);
//! });
//! ```
//!
//! A borrowed string does not survive a change of the stack:
//!
//! ```compile_fail,E0502
//! fn misuse(lua: &mut darter_script::lua::Lua<'_>) -> usize {
//!     let text = lua.bytes(1);
//!     lua.pop(1);
//!     text.map_or(0, <[u8]>::len)
//! }
//! ```
//!
//! A pinned one does not survive the call:
//!
//! ```compile_fail
//! darter_script::lua::State::default().with_stack(|lua| lua.pin_bytes(1).unwrap());
//! ```
//!
//! And there is no second handle through which the stack could change:
//!
//! ```compile_fail,E0507
//! fn misuse(lua: &mut darter_script::lua::Lua<'_>) {
//!     let _copy = *lua;
//! }
//! ```

mod arguments;
#[allow(unsafe_code)]
mod buffer;
#[allow(unsafe_code)]
mod call;
mod error;
#[allow(unsafe_code)]
mod heap;
#[allow(unsafe_code)]
mod internals;
mod limits;
mod registry;
#[allow(unsafe_code)]
mod stack;
#[allow(unsafe_code)]
mod state;
#[allow(unsafe_code)]
mod strings;
#[allow(unsafe_code)]
mod table;
#[cfg(test)]
mod tests;

pub use arguments::truncate;
pub use buffer::Buffer;
pub use error::{Cause, Fallible, Raised};
pub use heap::large_heap_bytes;
pub use limits::KILLED;
pub use registry::{Name, Slot};
pub use stack::{Index, Kind, Lua};
pub use state::State;

/// A Lua function written in Rust. It returns how many results it left on the stack.
pub type Native = fn(&mut Lua<'_>) -> Fallible<Index>;

/// A check that runs before one of Lua's own functions. It may replace or drop arguments.
pub type Guard = fn(&mut Lua<'_>) -> Fallible;

/// The deepest nesting of tables in a reply, in JSON and in MessagePack. Each level takes a few Rust
/// stack frames, and this many fit a 2 MiB thread.
pub const MAX_NESTING: usize = 1000;
