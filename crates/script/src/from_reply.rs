//! Turns a command's reply into Lua values.

use darter_resp::{Frame, Reply};

use crate::lua::{Fallible, Index, Lua, Name, Raised};

/// Pushes a reply, and raises it if it is an error.
pub fn push(lua: &mut Lua<'_>, reply: &Reply) -> Fallible {
    let mut joined;
    let bytes = match reply.as_slice() {
        Some(bytes) => bytes,
        None => {
            joined = lua.buffer();
            joined.reserve(reply.len())?;
            reply.chunks().try_for_each(|chunk| joined.extend(chunk))?;
            &joined
        }
    };
    Reader { rest: bytes, is_resp3: reply.is_resp3() }.value(lua)?;
    if bytes.starts_with(b"-") { Err(Raised::on_stack()) } else { Ok(()) }
}

struct Reader<'a> {
    rest: &'a [u8],
    is_resp3: bool,
}

impl Reader<'_> {
    fn value(&mut self, lua: &mut Lua<'_>) -> Fallible {
        lua.count_steps(1)?;
        let Ok(frame) = Frame::read(&mut self.rest) else {
            return Err(Raised::reply("The command's reply cannot be given to a script"));
        };
        match frame {
            Frame::Bulk(text) => lua.push_counted(text),
            Frame::Int(integer) => lua.push_number(integer as f64),
            Frame::Null if self.is_resp3 => lua.push_nil(),
            Frame::Null | Frame::NullArray => lua.push_boolean(false),
            Frame::Boolean(value) => lua.push_boolean(value),
            Frame::Error(text) => {
                lua.push_error_table(text)?;
                lua.push_boolean(true)?;
                lua.set_field(Name::Counted)
            }
            Frame::Status(text) => wrap(lua, Name::Ok, |lua| lua.push_counted(text)),
            Frame::BigNumber(digits) => wrap(lua, Name::BigNumber, |lua| lua.push_counted(digits)),
            Frame::Double(number) => wrap(lua, Name::Double, |lua| lua.push_number(number)),
            Frame::Verbatim { format, text } => wrap(lua, Name::Verbatim, |lua| {
                lua.push_table(0, 2)?;
                lua.set_text(Name::String, text)?;
                lua.set_text(Name::Format, format)
            }),
            Frame::Array(length) | Frame::Push(length) => self.array(lua, length),
            Frame::Map(pairs) => wrap(lua, Name::Map, |lua| self.keyed(lua, pairs, Self::value)),
            Frame::Set(length) => {
                wrap(lua, Name::Set, |lua| self.keyed(lua, length, |_, lua| lua.push_boolean(true)))
            }
        }
    }

    fn array(&mut self, lua: &mut Lua<'_>, length: usize) -> Fallible {
        open_table(lua, length)?;
        for position in 1..=length as Index {
            self.value(lua)?;
            lua.set_item(-2, position)?;
        }
        Ok(())
    }

    /// Pushes a table of `length` keys from the reply, each with what `value` pushes.
    fn keyed(
        &mut self,
        lua: &mut Lua<'_>,
        length: usize,
        value: impl Fn(&mut Self, &mut Lua<'_>) -> Fallible,
    ) -> Fallible {
        open_table(lua, 0)?;
        for _ in 0..length {
            self.value(lua)?;
            value(self, lua)?;
            lua.set(-3)?;
        }
        Ok(())
    }
}

/// Pushes a table whose only field is what `inner` pushes.
fn wrap(lua: &mut Lua<'_>, field: Name, inner: impl FnOnce(&mut Lua<'_>) -> Fallible) -> Fallible {
    lua.push_table(0, 1)?;
    lua.push_name(field)?;
    inner(lua)?;
    lua.set(-3)
}

fn open_table(lua: &mut Lua<'_>, items: usize) -> Fallible {
    lua.push_table(items, 0)?;
    if lua.reserve(8) { Ok(()) } else { Err(Raised::reply("reached lua stack limit")) }
}
