//! The globals that scripts and functions see.

use crate::dialect::Dialect;
use crate::lua::{Fallible, Index, Lua, Name, Slot};
use crate::text::shortened;
use crate::{api, read_only, register, stdlib};

/// Lua's globals that reach standard output or other functions' environments.
const REMOVED: [&str; 3] = ["getfenv", "print", "setfenv"];

/// Turns a new interpreter's globals into those of Redis.
pub fn install(lua: &mut Lua<'_>, dialect: Dialect) -> Fallible {
    lua.push_environment()?;
    for name in REMOVED {
        lua.push_nil()?;
        lua.set_field(name)?;
    }
    read_only::install(lua)?;
    stdlib::install(lua)?;
    api::push(lua, dialect)?;
    set_api(lua)?;
    forbid_missing_fields(lua)?;

    lua.push_copy(-1)?;
    lua.set_slot(Slot::Globals);
    lua.push_copy(-1)?;
    read_only::protect_showing_metatable(lua)?;
    lua.push_copy(-1)?;
    lua.set_environment();
    lua.set_field("_G")?;
    lua.pop(1);

    if dialect == Dialect::Functions {
        lua.push_table(0, 2)?;
        api::push_common(lua)?;
        lua.set_functions(&[("register_function", register::register_function)])?;
        forbid_missing_fields(lua)?;
        set_api(lua)?;
        forbid_missing_fields(lua)?;
        lua.set_slot(Slot::LoadingGlobals);
    }
    Ok(())
}

/// Makes the table in `globals` supply the global variables of all code. It allocates nothing.
pub fn switch_globals(lua: &mut Lua<'_>, globals: Slot) -> Fallible {
    lua.push_environment()?;
    lua.push_metatable(-1)?;
    lua.push_slot(globals)?;
    lua.set_field(Name::Index)?;
    lua.pop(2);
    Ok(())
}

/// Pops the API table into the globals below it, under Redis's name and Valkey's.
fn set_api(lua: &mut Lua<'_>) -> Fallible {
    read_only::protect(lua)?;
    lua.set_field("redis")?;
    lua.push_field(-1, "redis")?;
    lua.set_field("server")
}

/// Makes it an error to read a field that the table on top of the stack lacks.
fn forbid_missing_fields(lua: &mut Lua<'_>) -> Fallible {
    lua.push_table(0, 1)?;
    lua.set_functions(&[("__index", refuse_missing_field)])?;
    lua.set_metatable(-2);
    Ok(())
}

fn refuse_missing_field(lua: &mut Lua<'_>) -> Fallible<Index> {
    const MISSING: &[u8] = b"Script attempted to access nonexistent global variable '";
    Err(match lua.pin_bytes(2)? {
        Some(name) => lua.error([MISSING, shortened(name), b"'"].concat()),
        None => lua.error("Second argument to luaProtectedTableError must be a string or number"),
    })
}
