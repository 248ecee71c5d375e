//! Turns the value that a script returns into a reply. No metamethod is consulted.
//!
//! A small table can hold one string or table many times, so the reply counts against the limits on
//! memory and time. A long one is kept in shared chunks, which are neither regrown nor copied again.

use std::ops::ControlFlow;

use bytes::Bytes;
use darter_resp::{Mark, Protocol, Reply};

use crate::lua::{Fallible, Index, Kind, Lua, MAX_NESTING, Name, truncate};
use crate::text::{error_text, until_nul};

const CHUNK_BYTES: usize = 64 << 10;

/// Writes the field on top of the stack, at a depth. Returns false if the field is malformed.
type WriteField = fn(&mut Writer<'_>, &mut Lua<'_>, usize) -> Fallible<bool>;

/// The tables that stand for a reply other than an array, by the field that marks them, in order of
/// precedence.
const MARKERS: [(Name, Kind, WriteField); 7] = [
    (Name::Err, Kind::String, |it, lua, _| it.text(lua, |out, text| out.error(error_text(text)))),
    (Name::Ok, Kind::String, |it, lua, _| it.text(lua, |out, text| out.status(until_nul(text)))),
    (Name::Double, Kind::Number, |it, lua, _| it.double(lua)),
    (Name::BigNumber, Kind::String, |it, lua, _| it.text(lua, big_number)),
    (Name::Verbatim, Kind::Table, |it, lua, _| it.verbatim(lua)),
    (Name::Map, Kind::Table, |it, lua, depth| it.keyed(lua, Reply::map, 2, depth)),
    (Name::Set, Kind::Table, |it, lua, depth| it.keyed(lua, Reply::set, 1, depth)),
];

/// Writes and pops the top value. On failure `out` holds part of it.
pub fn write(lua: &mut Lua<'_>, out: &mut Reply) -> Fallible {
    Writer { chunk_start: out.mark(), out }.value(lua, 0)
}

fn big_number(out: &mut Reply, digits: &[u8]) {
    let unbroken = digits.iter().map(|&byte| if b"\r\n".contains(&byte) { b' ' } else { byte });
    out.big_number(&unbroken.collect::<Vec<u8>>());
}

struct Writer<'a> {
    out: &'a mut Reply,
    /// What follows this is neither counted nor shared yet.
    chunk_start: Mark,
}

impl Writer<'_> {
    fn value(&mut self, lua: &mut Lua<'_>, depth: usize) -> Fallible {
        let below = lua.top() - 1;
        match lua.kind(-1) {
            Kind::String => self.string(lua)?,
            Kind::Number => self.out.int(truncate(lua.check_number(-1)?)),
            Kind::Boolean if lua.run().protocol.get() == Protocol::Resp3 => {
                self.out.boolean(lua.is_true(-1));
            }
            Kind::Boolean if lua.is_true(-1) => self.out.int(1),
            Kind::Table if depth >= MAX_NESTING || !lua.reserve(8) => {
                self.out.error("ERR reached lua stack limit");
            }
            Kind::Table => self.table(lua, depth + 1)?,
            _ => self.out.null(),
        }
        lua.truncate(below);
        if depth > 0 {
            if self.out.mark() >= self.chunk_start.plus(CHUNK_BYTES) {
                self.end_chunk(lua)?;
            }
            lua.count_steps(1)?;
        }
        Ok(())
    }

    fn end_chunk(&mut self, lua: &Lua<'_>) -> Fallible {
        let chunk = copy(lua, self.out.peek(self.chunk_start..self.out.mark()))?;
        self.out.truncate(self.chunk_start);
        self.out.shared_raw(&chunk);
        self.chunk_start = self.out.mark();
        Ok(())
    }

    fn string(&mut self, lua: &Lua<'_>) -> Fallible {
        let text = lua.bytes(-1).unwrap_or_default();
        if text.len() < CHUNK_BYTES {
            self.out.bulk(text);
            return Ok(());
        }
        self.end_chunk(lua)?;
        self.out.shared_bulk(copy(lua, text)?);
        self.chunk_start = self.out.mark();
        Ok(())
    }

    fn table(&mut self, lua: &mut Lua<'_>, depth: usize) -> Fallible {
        let table = lua.top();
        for (field, kind, write) in MARKERS {
            if lua.push_field(table, field)? == kind && write(self, lua, depth)? {
                return Ok(());
            }
            lua.truncate(table);
        }
        let mut length = 0;
        loop {
            lua.push_item(table, length + 1)?;
            if lua.kind(-1) == Kind::Nil {
                break;
            }
            lua.pop(1);
            length += 1;
        }
        self.out.array(length as usize);
        (1..=length).try_for_each(|position| {
            lua.push_item(table, position)?;
            self.value(lua, depth)
        })
    }

    /// Writes the string on top of the stack with `write`, which may copy it once more.
    fn text(&mut self, lua: &Lua<'_>, write: impl FnOnce(&mut Reply, &[u8])) -> Fallible<bool> {
        let text = lua.bytes(-1).unwrap_or_default();
        if text.len() >= CHUNK_BYTES {
            // It also moves when the reply grows, and again to the connection's buffer.
            lua.charge(3 * text.len())?.keep();
        }
        write(self.out, text);
        Ok(true)
    }

    fn double(&mut self, lua: &Lua<'_>) -> Fallible<bool> {
        self.out.double(lua.check_number(-1)?);
        Ok(true)
    }

    fn verbatim(&mut self, lua: &mut Lua<'_>) -> Fallible<bool> {
        if [lua.push_field(-1, Name::Format)?, lua.push_field(-2, Name::String)?]
            != [Kind::String; 2]
        {
            return Ok(false);
        }
        let given = until_nul(lua.bytes(-2).unwrap_or_default());
        let format = std::array::from_fn(|at| given.get(at).copied().unwrap_or(b' '));
        self.text(lua, |out, text| out.verbatim(&format, text))
    }

    /// Writes each entry's key, and its value too if `width` is 2.
    fn keyed(
        &mut self,
        lua: &mut Lua<'_>,
        header: fn(&mut Reply, usize),
        width: Index,
        depth: usize,
    ) -> Fallible<bool> {
        // Nothing below allocates a Lua object, so the collector cannot empty a weak table between
        // the two passes.
        let (table, mut count) = (lua.top(), 0);
        lua.for_each(table, |_| {
            count += 1;
            Ok(ControlFlow::Continue(()))
        })?;
        header(self.out, count);
        lua.for_each(table, |lua| {
            for part in 1..=width {
                lua.push_copy(table + part)?;
                self.value(lua, depth)?;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(true)
    }
}

fn copy(lua: &Lua<'_>, bytes: &[u8]) -> Fallible<Bytes> {
    lua.charge(bytes.len())?.keep();
    Ok(Bytes::copy_from_slice(bytes))
}
