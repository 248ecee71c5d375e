//! Lua 5.1 as Redis presents it.
