//! `coroutine`, changed so that a script made of coroutines can be killed.

use crate::lua::{Fallible, Index, Kind, Lua, Raised, Slot};
use crate::read_only::guard_fields;

/// Each coroutine counts its instructions from zero, so many short ones would never reach the hook.
const STEPS_PER_COROUTINE: usize = 1000;

pub fn install(lua: &mut Lua<'_>) -> Fallible {
    guard_fields(lua, &[("resume", prepare)])?;
    lua.push_field(-1, "resume")?;
    lua.set_slot(Slot::Resume);
    lua.set_functions(&[("create", create), ("wrap", wrap)])
}

fn create(lua: &mut Lua<'_>) -> Fallible<Index> {
    if !lua.is_lua_function(1) {
        return Err(lua.bad_argument(1, "Lua function expected"));
    }
    lua.count_steps(STEPS_PER_COROUTINE)?;
    lua.push_coroutine(1).map(|()| 1)
}

/// Makes room on the coroutine's stack, which Lua writes to before it has an error handler there.
fn prepare(lua: &mut Lua<'_>) -> Fallible {
    if !lua.reserve_on_thread(1, lua.top() + 2) {
        return Err(lua.error("too many arguments to resume"));
    }
    lua.check_not_killed()
}

fn wrap(lua: &mut Lua<'_>) -> Fallible<Index> {
    create(lua)?;
    lua.push_closure(resume_wrapped, 1).map(|()| 1)
}

fn resume_wrapped(lua: &mut Lua<'_>) -> Fallible<Index> {
    lua.push_upvalue(1)?;
    lua.insert(1);
    lua.push_slot(Slot::Resume)?;
    lua.insert(1);
    lua.call(lua.top() - 1)?;
    if lua.is_true(1) {
        return Ok(lua.top() - 1);
    }
    Err(match lua.kind(2) {
        Kind::String | Kind::Number => lua.check_bytes(2).map(|message| lua.error(message))?,
        _ => Raised::on_stack(),
    })
}
