//! The environment that scripts see, and read-only tables on an interpreter that has none.
//!
//! A sealed table is an empty stand-in whose metatable reads from a hidden table and refuses
//! writes. The functions that bypass metatables are guarded, so the stand-in passes for the real one.

use crate::lua::{Fallible, Guard, Index, Kind, Lua, Slot};
use crate::{api, library, stdlib};

const READ_ONLY: &str = "Attempt to modify a readonly table";

/// The stock globals that reach files, other functions' environments, or finalizers.
const WITHHELD: [&str; 6] = ["dofile", "getfenv", "loadfile", "newproxy", "print", "setfenv"];

/// What an interpreter runs. The two kinds have different globals, and are flushed apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Eval,
    Functions,
}

/// Turns a fresh interpreter's stock globals into those of Redis.
pub fn install(lua: Lua<'_>, dialect: Dialect) {
    lua.push_table(0, 0);
    lua.set_slot(Slot::Sealed);

    lua.push_environment();
    for name in WITHHELD {
        lua.push_nil();
        lua.set_field(name);
    }
    lua.push_field(-1, "next");
    lua.set_slot(Slot::StockNext);
    guard_fields(lua, &[("next", unseal_argument), ("rawget", unseal_argument)]);
    guard_fields(lua, &[("rawset", check_writable), ("setmetatable", check_writable)]);
    lua.push_field(-1, "next");
    lua.set_slot(Slot::Next);
    lua.set_functions(&[("pairs", pairs)]);
    stdlib::install(lua);
    api::push(lua, dialect);
    set_api(lua);
    forbid_missing_fields(lua);

    lua.push_copy(-1);
    lua.set_slot(Slot::Globals);
    lua.push_copy(-1);
    seal_showing_metatable(lua);
    lua.push_copy(-1);
    lua.set_environment();
    lua.set_field("_G");
    lua.pop(1);

    if dialect == Dialect::Functions {
        lua.push_table(0, 2);
        library::push_api(lua);
        forbid_missing_fields(lua);
        set_api(lua);
        forbid_missing_fields(lua);
        lua.set_slot(Slot::LoadingGlobals);
    }
}

/// Makes the table in `globals` supply the global variables of all code.
pub fn switch_globals(lua: Lua<'_>, globals: Slot) {
    lua.push_environment();
    lua.push_metatable(-1);
    lua.push_slot(globals);
    lua.set_field("__index");
    lua.pop(2);
}

/// Pops the API table into the globals below it, under Redis's name and Valkey's.
fn set_api(lua: Lua<'_>) {
    seal(lua);
    lua.set_field("redis");
    lua.push_field(-1, "redis");
    lua.set_field("server");
}

/// Replaces the table on top of the stack with its read-only stand-in.
pub fn seal(lua: Lua<'_>) {
    let contents = lua.top();
    lua.push_table(0, 0);
    lua.push_table(0, 3);
    lua.push_copy(contents);
    lua.set_field("__index");
    lua.set_functions(&[("__newindex", |lua| Err(lua.error(READ_ONLY)))]);
    lua.push_boolean(false);
    lua.set_field("__metatable");
    lua.set_metatable(-2);

    lua.push_slot(Slot::Sealed);
    lua.push_copy(-2);
    lua.push_copy(contents);
    let stored = lua.set(-3);
    debug_assert!(stored.is_ok(), "a table is a valid key");
    lua.pop(1);
    lua.replace(contents);
}

/// Like [`seal`], but `getmetatable` answers a read-only view of the table's own metatable.
fn seal_showing_metatable(lua: Lua<'_>) {
    lua.push_metatable(-1);
    seal(lua);
    lua.insert(-2);
    seal(lua);
    lua.push_metatable(-1);
    lua.push_copy(-3);
    lua.set_field("__metatable");
    lua.pop(1);
    lua.replace(-2);
}

/// Makes it an error to read a field that the table on top of the stack lacks.
fn forbid_missing_fields(lua: Lua<'_>) {
    lua.push_table(0, 1);
    lua.set_functions(&[("__index", |lua| {
        Err(match lua.bytes(2) {
            Some(name) => lua.error(
                [b"Script attempted to access nonexistent global variable '", name, b"'"].concat(),
            ),
            None => {
                lua.error("Second argument to luaProtectedTableError must be a string or number")
            }
        })
    })]);
    lua.set_metatable(-2);
}

/// Puts guards before stock functions of the table on top of the stack.
pub fn guard_fields(lua: Lua<'_>, guards: &[(&str, Guard)]) {
    for &(name, guard) in guards {
        lua.push_field(-1, name);
        lua.guard(guard);
        lua.set_field(name);
    }
}

/// Pushes the hidden table of the value at a positive `index`, if that is sealed.
fn push_contents(lua: Lua<'_>, index: Index) -> bool {
    if lua.kind(index) != Kind::Table || !lua.push_metatable(index) {
        return false;
    }
    lua.push_slot(Slot::Sealed);
    lua.push_copy(index);
    lua.get(-2);
    lua.replace(-3);
    let is_sealed = lua.kind(-2) == Kind::Table;
    lua.pop(if is_sealed { 1 } else { 2 });
    is_sealed
}

/// Replaces a sealed table on the stack with its hidden table, for code that only reads it.
pub fn unseal(lua: Lua<'_>, index: Index) {
    if push_contents(lua, index) {
        lua.replace(index);
    }
}

fn unseal_argument(lua: Lua<'_>) -> Fallible {
    unseal(lua, 1);
    Ok(())
}

/// Refuses a sealed table as the first argument.
pub fn check_writable(lua: Lua<'_>) -> Fallible {
    if push_contents(lua, 1) { Err(lua.raise(READ_ONLY.as_bytes())) } else { Ok(()) }
}

fn pairs(lua: Lua<'_>) -> Fallible<Index> {
    lua.check_kind(1, Kind::Table)?;
    let next = if push_contents(lua, 1) { Slot::Next } else { Slot::StockNext };
    lua.push_slot(next);
    lua.push_copy(1);
    lua.push_nil();
    Ok(3)
}
