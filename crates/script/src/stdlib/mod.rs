//! The libraries that Redis gives scripts: its own four, and Lua's where they must differ.

mod base;
mod bit;
mod coroutine;
mod json;
mod math;
mod msgpack;
mod packing;
mod pattern;

use std::ops::ControlFlow;

use crate::lua::{Fallible, Index, Kind, Lua};
use crate::read_only::{check_writable, protect};

/// Changes the library on top of the stack.
type Install = fn(&mut Lua<'_>) -> Fallible;

const LIBRARIES: [(&str, Install); 9] = [
    ("bit", |lua| lua.set_functions(bit::FUNCTIONS)),
    ("cjson", json::install),
    ("cmsgpack", msgpack::install),
    ("coroutine", coroutine::install),
    ("math", |lua| lua.set_functions(math::FUNCTIONS)),
    ("os", keep_only_clock),
    ("string", install_string),
    ("struct", |lua| lua.set_functions(packing::FUNCTIONS)),
    ("table", |lua| lua.set_functions(&[("insert", insert)])),
];

/// Completes the libraries in the globals on top of the stack, and makes them read-only.
pub fn install(lua: &mut Lua<'_>) -> Fallible {
    base::install(lua)?;
    for (name, install) in LIBRARIES {
        if lua.push_field(-1, name)? == Kind::Nil {
            lua.pop(1);
            lua.push_table(0, 0)?;
        }
        install(lua)?;
        protect(lua)?;
        lua.set_field(name)?;
    }

    // The metatable of strings leads to the writable `string`, so scripts get a read-only copy.
    let globals = lua.top();
    lua.push_bytes(b"")?;
    lua.push_metatable(-1)?;
    lua.push_table(0, 1)?;
    lua.push_field(globals, "string")?;
    lua.set_field("__index")?;
    protect(lua)?;
    lua.set_field("__metatable")?;
    lua.truncate(globals);
    Ok(())
}

fn keep_only_clock(lua: &mut Lua<'_>) -> Fallible {
    lua.push_table(0, 1)?;
    lua.push_field(-2, "clock")?;
    lua.set_field("clock")?;
    lua.replace(-2);
    Ok(())
}

fn install_string(lua: &mut Lua<'_>) -> Fallible {
    lua.set_functions(pattern::FUNCTIONS)?;
    lua.set_functions(&[("rep", repeat)])
}

/// `string.rep`. Lua's own can loop two billion times over an empty string, and cannot be killed.
fn repeat(lua: &mut Lua<'_>) -> Fallible<Index> {
    let text = lua.check_bytes(1)?;
    let length = text.len().saturating_mul(usize::try_from(lua.check_int(2)?).unwrap_or(0));
    let mut repeated = lua.buffer();
    if length > 0 {
        repeated.reserve(length)?;
        repeated.extend(text)?;
        repeated.repeat_to(length)?;
    }
    lua.push_counted(&repeated).map(|()| 1)
}

/// `table.insert`. Lua's own would write to a read-only table, and cannot be killed while it shifts
/// from a negative position.
fn insert(lua: &mut Lua<'_>) -> Fallible<Index> {
    lua.check_kind(1, Kind::Table)?;
    check_writable(lua)?;
    let end = (lua.length(1) as Index).wrapping_add(1);
    let position = match lua.top() {
        2 => end,
        3 => lua.check_int(2)?,
        _ => return Err(lua.error("wrong number of arguments to 'insert'")),
    };
    for from in (position..end).rev() {
        lua.push_item(1, from)?;
        lua.set_item(1, from + 1)?;
        lua.count_steps(1)?;
    }
    lua.set_item(1, position)?;
    lua.count_steps(1).map(|()| 0)
}

/// What decides whether a table is encoded as an array.
struct KeySummary {
    count: usize,
    /// The highest key, if all are positive integers.
    highest: Option<usize>,
}

fn summarize_keys(lua: &mut Lua<'_>, table: Index) -> Fallible<KeySummary> {
    let (mut count, mut highest) = (0, Some(0));
    lua.for_each(table, |lua| {
        count += 1;
        highest = highest.and_then(|highest: usize| {
            let key = if lua.kind(-2) == Kind::Number { lua.number(-2)? } else { 0.0 };
            (key >= 1.0 && key.fract() == 0.0).then(|| highest.max(key as usize))
        });
        Ok(ControlFlow::Continue(()))
    })?;
    lua.count_steps(count + 1)?;
    Ok(KeySummary { count, highest })
}
