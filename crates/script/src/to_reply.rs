//! Turns the value that a script returns into a reply. No metamethod is consulted.

use darter_resp::{Protocol, Reply};

use crate::lua::{Fallible, Index, Kind, Lua, MAX_NESTING, truncate};
use crate::stdlib::until_nul;

/// Writes the field on top of the stack, at a depth, unless it turns out to be malformed.
type WriteSpecial = fn(&mut Writer<'_>, usize) -> Fallible<bool>;

/// The tables that stand for a reply other than an array, by the field that marks them, in order of
/// precedence.
const SPECIAL: [(&str, Kind, WriteSpecial); 7] = [
    ("err", Kind::String, |writer, _| writer.line(|out, text| out.error(error_text(text)))),
    ("ok", Kind::String, |writer, _| writer.line(|out, text| out.status(until_nul(text)))),
    ("double", Kind::Number, |writer, _| writer.double()),
    ("big_number", Kind::String, |writer, _| writer.line(big_number)),
    ("verbatim_string", Kind::Table, |writer, _| writer.verbatim()),
    ("map", Kind::Table, |writer, depth| writer.keyed(Reply::map, 2, depth)),
    ("set", Kind::Table, |writer, depth| writer.keyed(Reply::set, 1, depth)),
];

/// Writes and pops the top value. A table that holds itself twice has no end, so this stops at the
/// limits on memory and time.
pub fn write(lua: Lua<'_>, out: &mut Reply) -> Fallible {
    Writer { lua, start_bytes: out.len(), out }.value(0)
}

pub fn error_text(text: &[u8]) -> &[u8] {
    trim_line_breaks(until_nul(text))
}

pub fn trim_line_breaks(mut text: &[u8]) -> &[u8] {
    while let [b'\r' | b'\n', rest @ ..] | [rest @ .., b'\r' | b'\n'] = text {
        text = rest;
    }
    text
}

fn big_number(out: &mut Reply, digits: &[u8]) {
    let unbroken = digits.iter().map(|&byte| if b"\r\n".contains(&byte) { b' ' } else { byte });
    out.big_number(&unbroken.collect::<Vec<u8>>());
}

struct Writer<'a> {
    lua: Lua<'a>,
    out: &'a mut Reply,
    start_bytes: usize,
}

impl Writer<'_> {
    fn value(&mut self, depth: usize) -> Fallible {
        let (lua, below) = (self.lua, self.lua.top() - 1);
        match lua.kind(-1) {
            Kind::String => self.out.bulk(lua.check_bytes(-1)?),
            Kind::Number => self.out.int(truncate(lua.check_number(-1)?)),
            Kind::Boolean if lua.run().protocol.get() == Protocol::Resp3 => {
                self.out.boolean(lua.is_true(-1));
            }
            Kind::Boolean if lua.is_true(-1) => self.out.int(1),
            Kind::Table if depth >= MAX_NESTING || !lua.reserve(8) => {
                self.out.error("ERR reached lua stack limit");
            }
            Kind::Table => self.table(below + 1, depth + 1)?,
            _ => self.out.null(),
        }
        lua.set_top(below);
        if depth > 0 {
            lua.check_room(self.out.len() - self.start_bytes)?;
            lua.spend(1)?;
        }
        Ok(())
    }

    fn table(&mut self, table: Index, depth: usize) -> Fallible {
        let lua = self.lua;
        for (field, kind, write) in SPECIAL {
            if lua.push_field(table, field) == kind && write(self, depth)? {
                return Ok(());
            }
            lua.set_top(table);
        }
        let is_present = |&position: &Index| {
            lua.push_item(table, position);
            let kind = lua.kind(-1);
            lua.pop(1);
            kind != Kind::Nil
        };
        let length = (1..).take_while(is_present).count();
        self.out.array(length);
        for position in 1..=length as Index {
            lua.push_item(table, position);
            self.value(depth)?;
        }
        Ok(())
    }

    fn line(&mut self, write: fn(&mut Reply, &[u8])) -> Fallible<bool> {
        write(self.out, self.lua.check_bytes(-1)?);
        Ok(true)
    }

    fn double(&mut self) -> Fallible<bool> {
        self.out.double(self.lua.check_number(-1)?);
        Ok(true)
    }

    fn verbatim(&mut self) -> Fallible<bool> {
        let lua = self.lua;
        if [lua.push_field(-1, "format"), lua.push_field(-2, "string")] != [Kind::String; 2] {
            return Ok(false);
        }
        let given = until_nul(lua.check_bytes(-2)?);
        let format = std::array::from_fn(|at| given.get(at).copied().unwrap_or(b' '));
        self.out.verbatim(&format, lua.check_bytes(-1)?);
        Ok(true)
    }

    /// Writes the first `width` of each entry's key and value.
    fn keyed(
        &mut self,
        header: fn(&mut Reply, usize),
        width: Index,
        depth: usize,
    ) -> Fallible<bool> {
        let (lua, table) = (self.lua, self.lua.top());
        header(self.out, crate::stdlib::census(lua, table)?.0);
        lua.push_nil();
        while lua.next(table) {
            for part in 1..=width {
                lua.push_copy(table + part);
                self.value(depth)?;
            }
            lua.pop(1);
        }
        Ok(true)
    }
}
