//! The base functions that differ from Lua's own: loading, protected calls, `tonumber` and `unpack`.

use darter_resp::number::parse_int;

use crate::lua::{Buffer, Fallible, Index, Kind, Lua, Name, Raised};
use crate::read_only::guard_fields;
use crate::text::until_nul;

pub fn install(lua: &mut Lua<'_>) -> Fallible {
    lua.set_functions(&[("load", load), ("loadstring", loadstring), ("pcall", pcall)])?;
    guard_fields(lua, &[("collectgarbage", watch_collector), ("unpack", check_range)])?;
    guard_fields(lua, &[("tonumber", parse_plain_integer), ("xpcall", wrap_handler)])
}

fn loadstring(lua: &mut Lua<'_>) -> Fallible<Index> {
    let source = lua.check_bytes(1)?;
    compile(lua, source, source)
}

/// Reads every piece before parsing, so that no Lua code runs inside the parser.
fn load(lua: &mut Lua<'_>) -> Fallible<Index> {
    lua.check_kind(1, Kind::Function)?;
    lua.resize(2)?;
    let mut source = lua.buffer();
    match read_pieces(lua, &mut source) {
        Ok(()) => compile(lua, &source, b"=(load)"),
        Err(raised) => nil_and_error(lua, &raised),
    }
}

fn read_pieces(lua: &mut Lua<'_>, source: &mut Buffer<'_>) -> Fallible {
    loop {
        lua.push_copy(1)?;
        lua.call_for_one(0, None)?;
        lua.coerce_bytes(-1)?;
        match lua.bytes(-1) {
            Some([]) => return Ok(()),
            Some(piece) => lua.append(source, piece)?,
            None if lua.kind(-1) == Kind::Nil => return Ok(()),
            None => return Err(lua.error("reader function must return a string")),
        }
        lua.pop(1);
    }
}

fn compile(lua: &mut Lua<'_>, source: &[u8], default_name: &[u8]) -> Fallible<Index> {
    let name = if lua.is_omitted(2) { default_name } else { lua.check_bytes(2)? };
    lua.count_steps(source.len())?;
    lua.compile(source, name).map_or_else(|raised| nil_and_error(lua, &raised), |()| Ok(1))
}

fn nil_and_error(lua: &mut Lua<'_>, raised: &Raised) -> Fallible<Index> {
    lua.catch(raised)?;
    lua.push_nil()?;
    lua.insert(-2);
    Ok(2)
}

/// Unlike Lua's own `pcall`, this gives the text of an error table rather than the table.
fn pcall(lua: &mut Lua<'_>) -> Fallible<Index> {
    if lua.top() == 0 {
        return Err(lua.bad_argument(1, "value expected"));
    }
    lua.push_boolean(true)?;
    lua.insert(1);
    if lua.call(lua.top() - 2).is_ok() {
        return Ok(lua.top());
    }
    lua.check_not_killed()?;
    lua.push_boolean(false)?;
    lua.replace(1);
    if lua.kind(2) == Kind::Table {
        lua.push_name(Name::Err)?;
        lua.look_up(2)?;
        if matches!(lua.kind(3), Kind::String | Kind::Number) {
            lua.replace(2);
        }
    }
    lua.truncate(2);
    Ok(2)
}

/// Skips the error handler of a killed script. A kill is raised inside the hook, where Lua would run
/// the handler with hooks off, so nothing could stop it.
fn wrap_handler(lua: &mut Lua<'_>) -> Fallible {
    fn handle(lua: &mut Lua<'_>) -> Fallible<Index> {
        if !lua.run().killed.get() {
            lua.push_upvalue(1)?;
            lua.insert(1);
            lua.call_for_one(lua.top() - 1, None)?;
        }
        Ok(1)
    }
    if lua.kind(2) == Kind::Function {
        lua.truncate(2);
        lua.push_closure(handle, 1)?;
    }
    Ok(())
}

fn watch_collector(lua: &mut Lua<'_>) -> Fallible {
    match lua.bytes(1).map(until_nul) {
        Some(b"count") => return Ok(()),
        Some(b"stop" | b"setpause" | b"setstepmul") => lua.run().collector_changed.set(true),
        _ => {}
    }
    lua.poll_host()
}

/// Spares `tonumber` the C library's `strtod`, which takes ten times as long, for its usual argument.
fn parse_plain_integer(lua: &mut Lua<'_>) -> Fallible {
    if lua.top() == 1
        && let Some(integer) = lua.bytes(1).and_then(parse_int)
    {
        lua.push_number(integer as f64)?;
        lua.replace(1);
    }
    Ok(())
}

/// Lua's own `unpack` counts its results in an integer that can overflow.
fn check_range(lua: &mut Lua<'_>) -> Fallible {
    lua.check_kind(1, Kind::Table)?;
    let first = lua.integer_or(2, 1)? as i32;
    let last = lua.integer_or(3, lua.length(1) as i64)? as i32;
    if i64::from(last) - i64::from(first) >= i64::from(i32::MAX / 2) {
        return Err(lua.error("too many results to unpack"));
    }
    Ok(())
}
