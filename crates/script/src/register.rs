//! `redis.register_function`, which a library's code calls while it loads.

use std::ops::ControlFlow;

use crate::function::Function;
use crate::lua::{Fallible, Index, Kind, Lua, Raised, Slot};
use crate::shebang::{BAD_NAME, Flag, Flags, identifier};
use crate::text::until_nul;

/// About what the server keeps for a function besides its name and its description.
const FUNCTION_BYTES: usize = 256;

/// Adds a function to the run's registration, and its callback to [`Slot::Callbacks`].
pub fn register_function(lua: &mut Lua<'_>) -> Fallible<Index> {
    let mut registration = lua.run().registration.borrow_mut();
    let registration = registration.as_mut().ok_or_else(|| {
        Raised::reply("redis.register_function can only be called on FUNCTION LOAD command")
    })?;
    let function = match lua.top() {
        1 => named_arguments(lua)?,
        2 => positional_arguments(lua)?,
        _ => return Err(Raised::reply("wrong number of arguments to redis.register_function")),
    };
    lua.charge(FUNCTION_BYTES + function.name.len())?.keep();
    if !registration.lower_case_names.insert(function.name.to_ascii_lowercase()) {
        return Err(Raised::reply("Function already exists in the library"));
    }
    lua.push_slot(Slot::Callbacks)?;
    lua.push_copy(2)?;
    lua.set_item(-2, registration.functions.len() as Index + 1)?;
    registration.functions.push(function);
    Ok(0)
}

/// A string that is about to be copied out of Lua. `argument` names it in the error.
fn text_to_keep<'a>(lua: &'a mut Lua<'_>, index: Index, argument: &str) -> Fallible<&'a [u8]> {
    let length = lua.coerce_bytes(index)?.map(<[u8]>::len).ok_or_else(|| {
        Raised::reply(&format!("{argument} to redis.register_function must be a string"))
    })?;
    lua.charge(length)?.keep();
    Ok(lua.bytes(index).unwrap_or_default())
}

fn positional_arguments(lua: &mut Lua<'_>) -> Fallible<Function> {
    let name = identifier(text_to_keep(lua, 1, "first argument")?);
    if lua.kind(2) != Kind::Function {
        return Err(Raised::reply("second argument to redis.register_function must be a function"));
    }
    let name = name.ok_or_else(|| Raised::reply(BAD_NAME))?;
    Ok(Function { name, description: None, flags: Flags::default() })
}

/// Leaves the callback where the second argument would be.
fn named_arguments(lua: &mut Lua<'_>) -> Fallible<Function> {
    if lua.kind(1) != Kind::Table {
        return Err(Raised::reply(
            "calling redis.register_function with a single argument is only applicable to Lua \
             table (representing named arguments).",
        ));
    }
    let (mut name, mut description, mut flags) = (None, None, Flags::default());
    let mut callback_key = lua.buffer();
    lua.for_each(1, |lua| {
        if !matches!(lua.kind(-2), Kind::String | Kind::Number) {
            return Err(Raised::reply(
                "named argument key given to redis.register_function is not a string",
            ));
        }
        let key = lua.bytes(-2).unwrap_or_default();
        let is = |name: &str| until_nul(key).eq_ignore_ascii_case(name.as_bytes());
        if is("function_name") {
            name = Some(identifier(text_to_keep(lua, -1, "function_name argument given")?));
        } else if is("description") {
            description = Some(text_to_keep(lua, -1, "description argument given")?.into());
        } else if is("flags") {
            flags = read_flags(lua)?;
        } else if !is("callback") {
            return Err(Raised::reply("unknown argument given to redis.register_function"));
        } else if lua.kind(-1) == Kind::Function {
            callback_key.clear();
            callback_key.extend(key)?;
        } else {
            return Err(Raised::reply(
                "callback argument given to redis.register_function must be a function",
            ));
        }
        Ok(ControlFlow::Continue(()))
    })?;
    let name = name.ok_or_else(|| {
        Raised::reply("redis.register_function must get a function name argument")
    })?;
    if callback_key.is_empty() {
        return Err(Raised::reply("redis.register_function must get a callback argument"));
    }
    lua.push_bytes(&callback_key)?;
    lua.get(1);
    Ok(Function { name: name.ok_or_else(|| Raised::reply(BAD_NAME))?, description, flags })
}

/// Reads the array of flags on top of the stack.
fn read_flags(lua: &mut Lua<'_>) -> Fallible<Flags> {
    if lua.kind(-1) != Kind::Table {
        return Err(Raised::reply(
            "flags argument to redis.register_function must be a table representing function flags",
        ));
    }
    let mut flags = Flags::default();
    for position in 1.. {
        lua.push_item(-1, position)?;
        if lua.kind(-1) == Kind::Nil {
            break;
        }
        let name = lua.bytes(-1).unwrap_or_default();
        let flag =
            Flag::ALL.into_iter().find(|flag| name.eq_ignore_ascii_case(flag.name().as_bytes()));
        flags.insert(flag.ok_or_else(|| Raised::reply("unknown flag given"))?);
        lua.pop(1);
    }
    Ok(flags)
}
