//! Words the error that ended a run, and readies the interpreter for the next.

use crate::lua::{Fallible, Index, Kind, Lua};
use crate::run::{KILLED, OUT_OF_MEMORY};
use crate::stdlib::until_nul;

/// The error handler of a run. It notes the innermost line of Lua, while the stack still shows it.
pub fn note_failure(lua: Lua<'_>) -> Fallible<Index> {
    let site = lua.call_site(1).filter(|site| !site.is_native).or_else(|| lua.call_site(2));
    lua.run().failed_at.set(site.map(|site| (site.source, site.line)));
    Ok(1)
}

pub fn describe_failure(lua: Lua<'_>, name: &[u8]) -> Vec<u8> {
    let killed = || format!("ERR {KILLED}").into_bytes();
    let mut text = if lua.run().killed.get() { killed() } else { error_reply(lua) };
    text.extend([b" script: ", name].concat());
    if let Some((source, line)) = lua.run().failed_at.take() {
        text.extend([b", on ", &source[..], format!(":{line}").as_bytes()].concat());
    }
    text.push(b'.');
    text
}

/// The raised value on top of the stack as an error reply.
pub fn error_reply(lua: Lua<'_>) -> Vec<u8> {
    if lua.kind(-1) != Kind::Table {
        return [b"ERR ", &message(lua)[..]].concat();
    }
    lua.push_field(-1, "err");
    let text = lua.bytes(-1).map_or(&b"ERR unknown error"[..], until_nul).to_vec();
    lua.pop(1);
    text
}

/// The value on top of the stack as `tostring` would show it.
pub fn message(lua: Lua<'_>) -> Vec<u8> {
    match (lua.bytes(-1), lua.kind(-1)) {
        (Some(text), _) => until_nul(text).to_vec(),
        (_, Kind::Nil) => b"nil".to_vec(),
        (_, Kind::Boolean) => lua.is_true(-1).to_string().into_bytes(),
        (_, kind) => format!("{}: {:#x}", kind.name(), lua.address(-1)).into_bytes(),
    }
}

/// Clears up after the failure whose error value, if any, is on top of the stack.
pub fn recover(lua: Lua<'_>) {
    let ran_out = lua.top() > 0 && lua.bytes(-1).is_some_and(|text| text.ends_with(OUT_OF_MEMORY));
    lua.set_top(0);
    if lua.run().killed.take() {
        lua.relax_hook();
    }
    // Lua 5.1 does not collect when an allocation fails, so the next run would fail too.
    if ran_out {
        lua.reset_collector();
    }
}
