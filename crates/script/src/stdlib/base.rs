//! The base functions that differ from stock Lua's: loading, protected calls and `unpack`.

use std::ffi::CString;

use super::until_nul;
use crate::lua::{Fallible, Index, Kind, Lua, upvalue};
use crate::sandbox::guard_fields;

pub fn install(lua: Lua<'_>) {
    lua.set_functions(&[("load", load), ("loadstring", loadstring), ("pcall", pcall)]);
    guard_fields(lua, &[("collectgarbage", watch_collector), ("unpack", check_range)]);
    guard_fields(lua, &[("xpcall", wrap_handler)]);
}

fn loadstring(lua: Lua<'_>) -> Fallible<Index> {
    let source = lua.check_bytes(1)?;
    compile(lua, source, source)
}

/// Reads every piece before parsing, so that no Lua code runs inside the parser.
fn load(lua: Lua<'_>) -> Fallible<Index> {
    lua.check_kind(1, Kind::Function)?;
    lua.set_top(2);
    let mut source = Vec::new();
    let mut read_piece = || {
        lua.push_copy(1);
        lua.call_for_one(0, 0)?;
        let piece = match lua.bytes(-1) {
            None if lua.kind(-1) == Kind::Nil => &[],
            None => return Err(lua.error("reader function must return a string")),
            Some(piece) => piece,
        };
        lua.append(&mut source, piece)?;
        lua.pop(1);
        Ok(piece.len())
    };
    loop {
        match read_piece() {
            Ok(0) => return compile(lua, &source, b"=(load)"),
            Ok(_) => {}
            Err(_) => return Ok(nil_and_error(lua)),
        }
    }
}

fn compile(lua: Lua<'_>, source: &[u8], default_name: &[u8]) -> Fallible<Index> {
    let name = if lua.is_omitted(2) { default_name } else { lua.check_bytes(2)? };
    let name = CString::new(until_nul(name)).unwrap_or_default();
    lua.spend(source.len())?;
    Ok(lua.compile(source, &name).map_or_else(|_| nil_and_error(lua), |()| 1))
}

fn nil_and_error(lua: Lua<'_>) -> Index {
    lua.push_nil();
    lua.insert(-2);
    2
}

/// Unlike stock `pcall`, this gives the text of an error table rather than the table.
fn pcall(lua: Lua<'_>) -> Fallible<Index> {
    if lua.top() == 0 {
        return Err(lua.bad_argument(1, "value expected"));
    }
    lua.push_boolean(true);
    lua.insert(1);
    if lua.call(lua.top() - 2).is_ok() {
        return Ok(lua.top());
    }
    lua.check_alive()?;
    lua.push_boolean(false);
    lua.replace(1);
    if lua.kind(2) == Kind::Table {
        lua.push_bytes(b"err");
        lua.look_up(2)?;
        if matches!(lua.kind(3), Kind::String | Kind::Number) {
            lua.replace(2);
        }
    }
    lua.set_top(2);
    Ok(2)
}

/// A kill is raised inside the hook, where Lua would run the handler with hooks off, for as long as
/// it likes. So a killed script's handler is skipped.
fn wrap_handler(lua: Lua<'_>) -> Fallible {
    fn handle(lua: Lua<'_>) -> Fallible<Index> {
        if !lua.run().killed.get() {
            lua.push_copy(upvalue(1));
            lua.insert(1);
            lua.call_for_one(lua.top() - 1, 0)?;
        }
        Ok(1)
    }
    if lua.kind(2) == Kind::Function {
        lua.set_top(2);
        lua.push_closure(handle, 1);
    }
    Ok(())
}

fn watch_collector(lua: Lua<'_>) -> Fallible {
    match lua.bytes(1).map(until_nul) {
        Some(b"count") => return Ok(()),
        Some(b"stop" | b"setpause" | b"setstepmul") => lua.run().collector_changed.set(true),
        _ => {}
    }
    lua.poll_host()
}

/// Stock `unpack` counts its results in an integer that can overflow.
fn check_range(lua: Lua<'_>) -> Fallible {
    lua.check_kind(1, Kind::Table)?;
    let first = lua.integer_or(2, 1)? as i32;
    let last = lua.integer_or(3, lua.length(1) as i64)? as i32;
    if i64::from(last) - i64::from(first) >= i64::from(i32::MAX / 2) {
        return Err(lua.error("too many results to unpack"));
    }
    Ok(())
}
