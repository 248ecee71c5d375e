//! The interpreter, reached through Lua's C API. All of the crate's unsafe code is below here.
//!
//! mlua's safe layer takes a lock, a protected call and a registry slot for most values it
//! touches, and needs a scope per run to lend a host. A lock script is little else than those.
//!
//! Lua reports errors by `longjmp`, which must never cross a live Rust frame. Three rules see to it:
//!
//! - Rust code uses raw table access and protected calls only, and no finalizer can exist.
//! - The allocator refuses nothing while Rust code runs. That code polls the memory limit instead.
//! - A [`Native`] function returns its error, which is raised once the function's frame is gone.

mod arguments;
#[allow(unsafe_code)]
mod stack;
#[allow(unsafe_code)]
mod state;

pub use arguments::truncate;
pub use stack::{Index, Kind, Lua, REGISTRY, upvalue};
pub use state::State;

/// Proof that an error value lies on top of the stack.
pub struct Raised(());

/// The outcome of anything that can raise a Lua error.
pub type Fallible<T = ()> = Result<T, Raised>;

/// A Lua function written in Rust. It returns how many results it left on the stack.
pub type Native = fn(Lua<'_>) -> Fallible<Index>;

/// A check that runs before one of Lua's own functions, and may change its arguments.
pub type Guard = fn(Lua<'_>) -> Fallible;

/// The deepest nesting of tables in a reply, in JSON and in MessagePack. Each level takes a Rust
/// stack frame, and this many fit a 2 MiB thread with room to spare.
pub const MAX_NESTING: usize = 1000;

/// The fixed entries of the registry.
#[derive(Clone, Copy)]
pub enum Slot {
    /// Maps each read-only table to the hidden table that holds its fields.
    Sealed = 1,
    /// The fields of `_G`.
    Globals,
    /// The fields of `_G` while a library loads.
    LoadingGlobals,
    ErrorHandler,
    StockNext,
    Next,
    Resume,
    /// Strings that must never be collected.
    Interned,
    JsonArrayMetatable,
}

impl Slot {
    const LAST: Self = Self::JsonArrayMetatable;
}
