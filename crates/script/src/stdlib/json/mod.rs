//! `cjson`: the module table and its settings.

mod decode;
mod encode;

use crate::lua::{Fallible, Index, Kind, Lua, Name, Native, Slot};
use crate::read_only::protect;
use crate::text::shortened;

const FUNCTIONS: [(&str, Native); 10] = [
    ("encode", encode::encode),
    ("decode", decode::decode),
    ("encode_sparse_array", |lua| {
        configure(lua, &[Setting::SparseAsObject, Setting::SparseRatio, Setting::SparseSafe])
    }),
    ("encode_max_depth", |lua| configure(lua, &[Setting::EncodeDepth])),
    ("decode_max_depth", |lua| configure(lua, &[Setting::DecodeDepth])),
    ("encode_number_precision", |lua| configure(lua, &[Setting::Precision])),
    ("encode_keep_buffer", |lua| configure(lua, &[Setting::KeepBuffer])),
    ("encode_invalid_numbers", |lua| configure(lua, &[Setting::EncodeInvalid])),
    ("decode_invalid_numbers", |lua| configure(lua, &[Setting::DecodeInvalid])),
    ("decode_array_with_array_mt", |lua| configure(lua, &[Setting::MarkArrays])),
];

/// The global module's settings are in the run's state. One made by `cjson.new` has a table of them,
/// as the upvalue of its functions.
#[derive(Clone, Copy)]
enum Setting {
    SparseAsObject,
    SparseRatio,
    SparseSafe,
    EncodeDepth,
    DecodeDepth,
    Precision,
    /// Has no effect: buffers are never kept.
    KeepBuffer,
    EncodeInvalid,
    DecodeInvalid,
    MarkArrays,
}

/// The values that a setting takes.
enum Domain {
    Range(i32, i32),
    /// One of these words, stored as its index. `false` and `true` stand for the first two.
    Words(&'static [&'static str]),
}

impl Setting {
    fn get(self, lua: &mut Lua<'_>) -> Fallible<usize> {
        let top = lua.top();
        lua.push_upvalue(1)?;
        let chosen = if lua.kind(-1) == Kind::Table {
            lua.push_item(-1, self as Index)?;
            lua.number(-1).map(|value| value as u32)
        } else {
            lua.run().json.get(self as usize)
        };
        lua.truncate(top);
        Ok(chosen.map_or_else(|| self.default(), |value| value as usize))
    }

    fn set(self, lua: &mut Lua<'_>, value: u32) -> Fallible {
        lua.push_upvalue(1)?;
        if lua.kind(-1) == Kind::Table {
            lua.push_number(value.into())?;
            lua.set_item(-2, self as Index)?;
        } else {
            lua.run().json.set(self as usize, value);
        }
        lua.pop(1);
        Ok(())
    }

    fn default(self) -> usize {
        match self {
            Self::SparseAsObject | Self::EncodeInvalid | Self::MarkArrays => 0,
            Self::KeepBuffer | Self::DecodeInvalid => 1,
            Self::SparseRatio => 2,
            Self::SparseSafe => 10,
            Self::Precision => 14,
            Self::EncodeDepth | Self::DecodeDepth => 1000,
        }
    }

    fn domain(self) -> Domain {
        match self {
            Self::SparseRatio | Self::SparseSafe => Domain::Range(0, i32::MAX),
            Self::EncodeDepth | Self::DecodeDepth => Domain::Range(1, i32::MAX),
            Self::Precision => Domain::Range(1, 14),
            Self::EncodeInvalid => Domain::Words(&["off", "on", "null"]),
            _ => Domain::Words(&["off", "on"]),
        }
    }

    fn parse(self, lua: &mut Lua<'_>, argument: Index) -> Fallible<usize> {
        match self.domain() {
            Domain::Range(low, high) => match lua.check_int(argument)? {
                value if (low..=high).contains(&value) => Ok(value as usize),
                _ => {
                    Err(lua.bad_argument(1, &format!("expected integer between {low} and {high}")))
                }
            },
            Domain::Words(_) if lua.kind(argument) == Kind::Boolean => {
                Ok(lua.is_true(argument).into())
            }
            Domain::Words(words) => {
                let given = String::from_utf8_lossy(shortened(lua.check_bytes(argument)?));
                let position = words.iter().position(|&word| word == given);
                position
                    .ok_or_else(|| lua.bad_argument(argument, &format!("invalid option '{given}'")))
            }
        }
    }
}

pub fn install(lua: &mut Lua<'_>) -> Fallible {
    lua.push_table(0, 1)?;
    lua.push_boolean(true)?;
    lua.set_field(Name::JsonArray)?;
    protect(lua)?;
    lua.set_slot(Slot::JsonArrayMetatable);
    lua.push_nil()?;
    fill_module(lua)
}

/// Pops a table for settings, or nil for the global ones, and fills in the module below it.
fn fill_module(lua: &mut Lua<'_>) -> Fallible {
    lua.insert(-2);
    for (name, function) in FUNCTIONS {
        lua.push_copy(-2)?;
        lua.push_closure(function, 1)?;
        lua.set_field(name)?;
    }
    lua.replace(-2);
    lua.set_functions(&[("new", |lua| {
        lua.push_table(0, 0)?;
        lua.push_table(0, 0)?;
        fill_module(lua).map(|()| 1)
    })])?;
    lua.push_null()?;
    lua.set_field("null")?;
    lua.set_text("_NAME", b"cjson")?;
    lua.set_text("_VERSION", b"2.1.0")
}

/// Changes the settings for which arguments are given, and returns all of them.
fn configure(lua: &mut Lua<'_>, settings: &[Setting]) -> Fallible<Index> {
    let count = settings.len() as Index;
    if lua.top() > count {
        return Err(lua.bad_argument(count + 1, "found too many arguments"));
    }
    lua.resize(count)?;
    for (argument, &setting) in (1..).zip(settings) {
        if !lua.is_omitted(argument) {
            let value = setting.parse(lua, argument)?;
            setting.set(lua, value as u32)?;
        }
        match (setting.domain(), setting.get(lua)?) {
            (Domain::Range(..), value) => lua.push_number(value as f64),
            (Domain::Words(_), value @ (0 | 1)) => lua.push_boolean(value == 1),
            (Domain::Words(words), value) => lua.push_bytes(words[value].as_bytes()),
        }?;
    }
    Ok(count)
}

fn check_one_argument(lua: &Lua<'_>) -> Fallible {
    if lua.top() == 1 { Ok(()) } else { Err(lua.bad_argument(1, "expected 1 argument")) }
}
