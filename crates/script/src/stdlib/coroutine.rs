//! Coroutines that can neither dodge the hook nor end the process at the memory limit.
//!
//! Before it resumes a coroutine, stock Lua may allocate on its behalf with no error handler in
//! place, and it exits if that is refused. So whatever it will need is allocated beforehand.

use crate::lua::{Fallible, Index, Kind, Lua, Slot, upvalue};
use crate::sandbox::guard_fields;

/// The messages with which Lua declines to resume.
const REFUSALS: [&str; 2] = ["C stack overflow", "cannot resume non-suspended coroutine"];

/// Each coroutine counts its instructions from zero, so many short ones would never reach the hook.
const STEPS_PER_COROUTINE: usize = 1000;

pub fn install(lua: Lua<'_>) {
    lua.push_table(0, 0);
    for message in REFUSALS {
        lua.set_text(message, message.as_bytes());
    }
    lua.set_slot(Slot::Interned);

    guard_fields(lua, &[("resume", prepare)]);
    lua.push_field(-1, "resume");
    lua.set_slot(Slot::Resume);
    lua.set_functions(&[("create", create), ("wrap", wrap)]);
}

fn create(lua: Lua<'_>) -> Fallible<Index> {
    if !lua.is_lua_function(1) {
        return Err(lua.bad_argument(1, "Lua function expected"));
    }
    lua.spend(STEPS_PER_COROUTINE)?;
    lua.push_coroutine(1);
    Ok(1)
}

fn prepare(lua: Lua<'_>) -> Fallible {
    if !lua.reserve_on_thread(1, lua.top() + 2) {
        return Err(lua.error("too many arguments to resume"));
    }
    lua.check_alive()
}

fn wrap(lua: Lua<'_>) -> Fallible<Index> {
    create(lua)?;
    lua.push_closure(resume_wrapped, 1);
    Ok(1)
}

fn resume_wrapped(lua: Lua<'_>) -> Fallible<Index> {
    lua.push_copy(upvalue(1));
    lua.insert(1);
    lua.push_slot(Slot::Resume);
    lua.insert(1);
    lua.call(lua.top() - 1)?;
    match lua.kind(2) {
        _ if lua.is_true(1) => Ok(lua.top() - 1),
        Kind::String | Kind::Number => Err(lua.error(lua.check_bytes(2)?)),
        _ => Err(lua.raise_top()),
    }
}
