//! Turns a command's reply into Lua values.

use darter_resp::{Frame, Reply};

use crate::lua::{Fallible, Index, Lua};

/// The field that marks an error as a command's own, which the server has already counted.
pub const COUNTED: &str = "ignore_error_stats_update";

/// Pushes a reply, and raises it if it is an error.
pub fn push(lua: Lua<'_>, reply: &Reply) -> Fallible {
    lua.check_room(reply.len())?;
    let bytes = reply.contiguous();
    Reader { lua, rest: &bytes, is_resp3: reply.is_resp3() }.value()?;
    if bytes.starts_with(b"-") { Err(lua.raise_top()) } else { Ok(()) }
}

struct Reader<'a> {
    lua: Lua<'a>,
    rest: &'a [u8],
    is_resp3: bool,
}

impl Reader<'_> {
    fn value(&mut self) -> Fallible {
        let lua = self.lua;
        lua.spend(1)?;
        let Ok(frame) = Frame::read(&mut self.rest) else {
            return Err(lua.fail("The command's reply cannot be given to a script"));
        };
        match frame {
            Frame::Bulk(text) => lua.push_checked(text)?,
            Frame::Int(integer) => lua.push_number(integer as f64),
            Frame::Null if self.is_resp3 => lua.push_nil(),
            Frame::Null | Frame::NullArray => lua.push_boolean(false),
            Frame::Boolean(value) => lua.push_boolean(value),
            Frame::Error(text) => {
                lua.push_error(text);
                lua.push_boolean(true);
                lua.set_field(COUNTED);
            }
            Frame::Status(text) => self.wrapped("ok", |_| lua.push_checked(text))?,
            Frame::BigNumber(digits) => self.wrapped("big_number", |_| lua.push_checked(digits))?,
            Frame::Double(number) => self.wrapped("double", |_| {
                lua.push_number(number);
                Ok(())
            })?,
            Frame::Verbatim { format, text } => self.wrapped("verbatim_string", |_| {
                lua.push_table(0, 2);
                lua.set_text("string", text);
                lua.set_text("format", format);
                Ok(())
            })?,
            Frame::Array(length) | Frame::Push(length) => self.array(length as Index)?,
            Frame::Map(pairs) => self.wrapped("map", |reader| reader.keyed(pairs, Self::value))?,
            Frame::Set(length) => self.wrapped("set", |reader| {
                reader.keyed(length, |_| {
                    lua.push_boolean(true);
                    Ok(())
                })
            })?,
        }
        Ok(())
    }

    /// Pushes a table whose only field is what `inner` pushes.
    fn wrapped(&mut self, field: &str, inner: impl FnOnce(&mut Self) -> Fallible) -> Fallible {
        self.lua.push_table(0, 1);
        self.lua.push_bytes(field.as_bytes());
        inner(self)?;
        self.lua.set(-3)
    }

    fn array(&mut self, length: Index) -> Fallible {
        self.open_table(length)?;
        for position in 1..=length {
            self.value()?;
            self.lua.set_item(-2, position);
        }
        Ok(())
    }

    /// Pushes a table of `length` keys from the reply, each with what `value` pushes.
    fn keyed(&mut self, length: usize, value: impl Fn(&mut Self) -> Fallible) -> Fallible {
        self.open_table(0)?;
        for _ in 0..length {
            self.value()?;
            value(self)?;
            self.lua.set(-3)?;
        }
        Ok(())
    }

    fn open_table(&self, items: Index) -> Fallible {
        self.lua.push_table(items, 0);
        if self.lua.reserve(8) { Ok(()) } else { Err(self.lua.fail("reached lua stack limit")) }
    }
}
