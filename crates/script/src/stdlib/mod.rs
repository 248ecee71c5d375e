//! The libraries that Redis gives scripts: its own four, and Lua's where they must differ.

mod base;
mod bit;
mod coroutine;
mod json;
mod msgpack;
mod packing;
mod pattern;
mod random;

pub use random::Random;

use crate::lua::{Fallible, Index, Kind, Lua};
use crate::sandbox::{check_writable, seal};

/// Edits the library on top of the stack.
type Edit = fn(Lua<'_>);

const LIBRARIES: [(&str, Edit); 9] = [
    ("bit", |lua| lua.set_functions(bit::FUNCTIONS)),
    ("cjson", json::install),
    ("cmsgpack", msgpack::install),
    ("coroutine", coroutine::install),
    ("math", |lua| lua.set_functions(random::FUNCTIONS)),
    ("os", keep_only_clock),
    ("string", install_string),
    ("struct", |lua| lua.set_functions(packing::FUNCTIONS)),
    ("table", |lua| lua.set_functions(&[("insert", insert)])),
];

/// Completes and seals the libraries in the globals on top of the stack.
pub fn install(lua: Lua<'_>) {
    base::install(lua);
    for (name, edit) in LIBRARIES {
        if lua.push_field(-1, name) == Kind::Nil {
            lua.pop(1);
            lua.push_table(0, 0);
        }
        edit(lua);
        seal(lua);
        lua.set_field(name);
    }

    // The strings' metatable leads to the writable `string`, so scripts are shown a sealed likeness.
    let globals = lua.top();
    lua.push_bytes(b"");
    lua.push_metatable(-1);
    lua.push_table(0, 1);
    lua.push_field(globals, "string");
    lua.set_field("__index");
    seal(lua);
    lua.set_field("__metatable");
    lua.set_top(globals);
}

/// The part of `bytes` that C code would see.
pub fn until_nul(bytes: &[u8]) -> &[u8] {
    memchr::memchr(0, bytes).map_or(bytes, |end| &bytes[..end])
}

fn keep_only_clock(lua: Lua<'_>) {
    lua.push_table(0, 1);
    lua.push_field(-2, "clock");
    lua.set_field("clock");
    lua.replace(-2);
}

fn install_string(lua: Lua<'_>) {
    lua.set_functions(pattern::FUNCTIONS);
    lua.set_functions(&[("rep", repeat)]);
}

/// `string.rep`. The stock one loops two billion times over an empty string, out of the hook's sight.
fn repeat(lua: Lua<'_>) -> Fallible<Index> {
    let text = lua.check_bytes(1)?;
    let count = usize::try_from(lua.check_int(2)?).unwrap_or(0);
    lua.check_room(text.len().saturating_mul(count))?;
    lua.push_checked(&text.repeat(count))?;
    Ok(1)
}

/// `table.insert`. The stock one writes to sealed tables, and shifts from any negative position
/// out of the hook's sight.
fn insert(lua: Lua<'_>) -> Fallible<Index> {
    lua.check_kind(1, Kind::Table)?;
    check_writable(lua)?;
    let end = (lua.length(1) as Index).wrapping_add(1);
    let position = match lua.top() {
        2 => end,
        3 => lua.check_int(2)?,
        _ => return Err(lua.error("wrong number of arguments to 'insert'")),
    };
    for from in (position..end).rev() {
        lua.push_item(1, from);
        lua.set_item(1, from + 1);
        lua.spend(1)?;
    }
    lua.set_item(1, position);
    lua.spend(1)?;
    Ok(0)
}

/// Counts a table's entries, and finds its highest key if all are positive integers.
pub fn census(lua: Lua<'_>, table: Index) -> Fallible<(usize, Option<usize>)> {
    let (mut count, mut highest) = (0, Some(0));
    lua.push_nil();
    while lua.next(table) {
        lua.pop(1);
        count += 1;
        highest = highest.and_then(|highest: usize| {
            let key = if lua.kind(-1) == Kind::Number { lua.number(-1)? } else { 0.0 };
            (key >= 1.0 && key.fract() == 0.0).then(|| highest.max(key as usize))
        });
    }
    lua.spend(count + 1)?;
    Ok((count, highest))
}
