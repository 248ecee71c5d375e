//! A library of functions, and the `redis` table that its code sees while it registers them.

use ahash::AHashSet;

use crate::lua::{Fallible, Index, Kind, Lua};
use crate::shebang::{self, BAD_NAME, identifier};
use crate::stdlib::until_nul;
use crate::{Confinement, Flag, Flags, LoadError, api};

/// The text of a FUNCTION LOAD that is known to load, and what is known of it.
#[derive(Debug)]
pub struct Library {
    pub name: String,
    pub source: Box<[u8]>,
    /// In the order of their registration.
    pub functions: Vec<Function>,
    /// Holds for all of the functions.
    pub confinement: Confinement,
}

impl Library {
    /// The name that a library's shebang gives it.
    pub fn name_in(source: &[u8]) -> Result<String, LoadError> {
        shebang::library_name(source)
    }
}

#[derive(Debug, PartialEq)]
pub struct Function {
    pub name: String,
    pub description: Option<Box<[u8]>>,
    pub flags: Flags,
}

/// The functions that a loading library has registered so far.
#[derive(Default)]
pub struct Registration {
    pub functions: Vec<Function>,
    /// Where the registry holds each one.
    pub callbacks: Vec<Index>,
    lower_case_names: AHashSet<String>,
    /// The size of their names and descriptions, which counts against the memory limit.
    text_bytes: usize,
}

pub fn push_api(lua: Lua<'_>) {
    api::push_common(lua);
    lua.set_functions(&[("register_function", register)]);
}

fn register(lua: Lua<'_>) -> Fallible<Index> {
    let mut registration = lua.run().registration.borrow_mut();
    let registration = registration.as_mut().ok_or_else(|| {
        lua.fail("redis.register_function can only be called on FUNCTION LOAD command")
    })?;
    let function = match lua.top() {
        1 => named_arguments(lua),
        2 => positional_arguments(lua),
        _ => Err("wrong number of arguments to redis.register_function"),
    };
    let function = function.map_err(|message| lua.fail(message))?;
    if !registration.lower_case_names.insert(function.name.to_ascii_lowercase()) {
        return Err(lua.fail("Function already exists in the library"));
    }
    registration.text_bytes +=
        2 * function.name.len() + function.description.as_ref().map_or(0, |text| text.len());
    lua.check_room(registration.text_bytes)?;
    registration.functions.push(function);
    lua.push_copy(2);
    registration.callbacks.push(lua.retain());
    Ok(0)
}

type Checked<T> = Result<T, &'static str>;

fn positional_arguments(lua: Lua<'_>) -> Checked<Function> {
    let name = lua.bytes(1).ok_or("first argument to redis.register_function must be a string")?;
    if lua.kind(2) != Kind::Function {
        return Err("second argument to redis.register_function must be a function");
    }
    let name = identifier(name).ok_or(BAD_NAME)?;
    Ok(Function { name, description: None, flags: Flags::default() })
}

/// Leaves the callback where the second argument would be.
fn named_arguments(lua: Lua<'_>) -> Checked<Function> {
    if lua.kind(1) != Kind::Table {
        return Err(
            "calling redis.register_function with a single argument is only applicable to \
                    Lua table (representing named arguments).",
        );
    }
    let (mut name, mut description, mut flags) = (None, None, Flags::default());
    lua.set_top(3);
    while lua.next(1) {
        lua.push_copy(3);
        let key = lua
            .bytes(5)
            .ok_or("named argument key given to redis.register_function is not a string")?;
        match until_nul(key).to_ascii_lowercase().as_slice() {
            b"function_name" => {
                let text = lua.bytes(4).ok_or(
                    "function_name argument given to redis.register_function must be a string",
                )?;
                name = Some(identifier(text));
            }
            b"description" => {
                let text = lua.bytes(4).ok_or(
                    "description argument given to redis.register_function must be a string",
                )?;
                description = Some(text.into());
            }
            b"callback" if lua.kind(4) == Kind::Function => {
                lua.push_copy(4);
                lua.replace(2);
            }
            b"callback" => {
                return Err(
                    "callback argument given to redis.register_function must be a function",
                );
            }
            b"flags" => flags = read_flags(lua, 4)?,
            _ => return Err("unknown argument given to redis.register_function"),
        }
        lua.set_top(3);
    }
    let name = name.ok_or("redis.register_function must get a function name argument")?;
    if lua.kind(2) != Kind::Function {
        return Err("redis.register_function must get a callback argument");
    }
    Ok(Function { name: name.ok_or(BAD_NAME)?, description, flags })
}

fn read_flags(lua: Lua<'_>, table: Index) -> Checked<Flags> {
    if lua.kind(table) != Kind::Table {
        return Err(
            "flags argument to redis.register_function must be a table representing function flags",
        );
    }
    let mut flags = Flags::default();
    for position in 1.. {
        lua.push_item(table, position);
        if lua.kind(-1) == Kind::Nil {
            break;
        }
        let name = lua.bytes(-1).unwrap_or_default();
        let flag =
            Flag::ALL.into_iter().find(|flag| name.eq_ignore_ascii_case(flag.name().as_bytes()));
        flags.insert(flag.ok_or("unknown flag given")?);
        lua.pop(1);
    }
    Ok(flags)
}
