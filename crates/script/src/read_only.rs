//! Read-only tables, which Redis patches into Lua and an unpatched Lua lacks.
//!
//! A read-only table is an empty proxy whose metatable reads from a target table and refuses writes.
//! The functions that bypass metatables are guarded, so that they treat a proxy as its target.

use crate::lua::{Fallible, Guard, Index, Kind, Lua, Raised, Slot};

const READ_ONLY: &str = "Attempt to modify a readonly table";

/// Guards the functions that bypass metatables, in the globals on top of the stack.
pub fn install(lua: &mut Lua<'_>) -> Fallible {
    lua.push_table(0, 0)?;
    lua.set_slot(Slot::ProxyTargets);
    lua.push_field(-1, "next")?;
    lua.set_slot(Slot::StockNext);
    guard_fields(lua, &[("next", |lua| resolve(lua, 1)), ("rawget", |lua| resolve(lua, 1))])?;
    guard_fields(lua, &[("rawset", check_writable), ("setmetatable", check_writable)])?;
    lua.push_field(-1, "next")?;
    lua.set_slot(Slot::Next);
    lua.set_functions(&[("pairs", pairs)])
}

/// Puts guards before Lua's own functions in the table on top of the stack.
pub fn guard_fields(lua: &mut Lua<'_>, guards: &[(&str, Guard)]) -> Fallible {
    guards.iter().try_for_each(|&(name, guard)| {
        lua.push_field(-1, name)?;
        lua.guard(guard)?;
        lua.set_field(name)
    })
}

/// Replaces the table on top of the stack with its proxy.
pub fn protect(lua: &mut Lua<'_>) -> Fallible {
    let target = lua.top();
    lua.push_table(0, 0)?;
    lua.push_table(0, 3)?;
    lua.push_copy(target)?;
    lua.set_field("__index")?;
    lua.set_functions(&[("__newindex", |lua| Err(lua.error(READ_ONLY)))])?;
    lua.push_boolean(false)?;
    lua.set_field("__metatable")?;
    lua.set_metatable(-2);

    lua.push_slot(Slot::ProxyTargets)?;
    lua.push_copy(-2)?;
    lua.push_copy(target)?;
    lua.set(-3)?;
    lua.pop(1);
    lua.replace(target);
    Ok(())
}

/// Like [`protect`], but `getmetatable` gives a read-only view of the target's metatable.
pub fn protect_showing_metatable(lua: &mut Lua<'_>) -> Fallible {
    lua.push_metatable(-1)?;
    protect(lua)?;
    lua.insert(-2);
    protect(lua)?;
    lua.push_metatable(-1)?;
    lua.push_copy(-3)?;
    lua.set_field("__metatable")?;
    lua.pop(1);
    lua.replace(-2);
    Ok(())
}

/// Pushes the target of the value at a positive `index`, if that is a proxy.
fn push_target(lua: &mut Lua<'_>, index: Index) -> Fallible<bool> {
    if lua.kind(index) != Kind::Table || !lua.push_metatable(index)? {
        return Ok(false);
    }
    lua.push_slot(Slot::ProxyTargets)?;
    lua.push_copy(index)?;
    lua.get(-2);
    lua.replace(-3);
    let is_proxy = lua.kind(-2) == Kind::Table;
    lua.pop(if is_proxy { 1 } else { 2 });
    Ok(is_proxy)
}

/// Replaces a proxy at a positive `index` with its target, for code that only reads it.
pub fn resolve(lua: &mut Lua<'_>, index: Index) -> Fallible {
    if push_target(lua, index)? {
        lua.replace(index);
    }
    Ok(())
}

/// Refuses a read-only table as the first argument.
pub fn check_writable(lua: &mut Lua<'_>) -> Fallible {
    if push_target(lua, 1)? { Err(Raised::text(READ_ONLY)) } else { Ok(()) }
}

fn pairs(lua: &mut Lua<'_>) -> Fallible<Index> {
    lua.check_kind(1, Kind::Table)?;
    let next = if push_target(lua, 1)? { Slot::Next } else { Slot::StockNext };
    lua.push_slot(next)?;
    lua.push_copy(1)?;
    lua.push_nil()?;
    Ok(3)
}
