//! The two kinds of Lua code.

/// Scripts and functions have different globals and separate interpreters, and are flushed apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Eval,
    Functions,
}
