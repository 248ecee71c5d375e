//! One call of a script or a function: passing its keys and arguments, and writing its reply.

use darter_resp::{Args, Reply};

use crate::dialect::Dialect;
use crate::lua::{Fallible, Kind, Lua, Name, Raised, Slot};
use crate::text::error_text;
use crate::{failure, to_reply};

/// The inputs of one run.
#[derive(Clone, Copy)]
pub struct Invocation<'a> {
    pub keys: Args<'a>,
    pub arguments: Args<'a>,
}

/// How a run ended. Its reply is written in every case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It returned a value, which may be an error.
    Returned,
    Raised,
    /// It returned or raised the error of a command that it had called.
    CommandFailed,
}

/// Calls the function on top of the stack, which has the error handler below it.
#[inline]
pub fn call(lua: &mut Lua<'_>, dialect: Dialect, invocation: Invocation<'_>) -> Fallible {
    let function = lua.top();
    if dialect == Dialect::Eval {
        lua.push_slot(Slot::Globals)?;
        for (global, items) in [(Name::Keys, invocation.keys), (Name::Argv, invocation.arguments)] {
            lua.push_name(global)?;
            push_list(lua, items)?;
            lua.set(-3)?;
        }
        lua.pop(1);
    } else {
        push_list(lua, invocation.keys)?;
        push_list(lua, invocation.arguments)?;
    }
    lua.call_for_one(lua.top() - function, Some(function - 1))?;
    // A kill that was caught at the very end, or inside a coroutine, still counts.
    lua.check_not_killed()
}

fn push_list(lua: &mut Lua<'_>, items: Args<'_>) -> Fallible {
    lua.push_table(items.len(), 0)?;
    (1..).zip(items).try_for_each(|(position, item)| {
        lua.push_bytes(item)?;
        lua.set_item(-2, position)
    })
}

/// Replies with the value on top of the stack, or with the error of the script or function `name`.
#[inline]
pub fn write_reply(lua: &mut Lua<'_>, called: Fallible, name: &[u8], out: &mut Reply) -> Outcome {
    let (start, top) = (out.mark(), lua.top());
    let is_counted = lua.kind(-1) == Kind::Table
        && lua.push_field(-1, Name::Counted).is_ok_and(|kind| kind == Kind::Boolean);
    lua.truncate(top);
    let outcome = match called.and_then(|()| to_reply::write(lua, out)) {
        Ok(()) => Outcome::Returned,
        Err(raised) => {
            out.truncate(start);
            write_failure(lua, &raised, name, out);
            Outcome::Raised
        }
    };
    if is_counted { Outcome::CommandFailed } else { outcome }
}

#[cold]
fn write_failure(lua: &mut Lua<'_>, raised: &Raised, name: &[u8], out: &mut Reply) {
    out.error(error_text(&failure::describe(lua, raised, name)));
    lua.take_killed();
}
