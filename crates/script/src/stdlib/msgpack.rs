//! `cmsgpack`: the part of MessagePack that Redis reads and writes, without binaries or extensions.

use std::ops::ControlFlow;

use super::{KeySummary, summarize_keys};
use crate::lua::{Buffer, Fallible, Index, Kind, Lua, MAX_NESTING, truncate};

/// Tables nested deeper than this are packed as nil, which also ends cycles.
const MAX_PACKED_NESTING: usize = 16;

const NIL: u8 = 0xc0;

pub fn install(lua: &mut Lua<'_>) -> Fallible {
    lua.set_functions(&[
        ("pack", pack),
        ("unpack", |lua| unpack(lua, 0, 0)),
        ("unpack_one", |lua| unpack(lua, 1, lua.integer_or(2, 0)? as i32)),
        ("unpack_limit", |lua| unpack(lua, lua.check_int(2)?, lua.integer_or(3, 0)? as i32)),
    ])?;
    lua.set_text("_NAME", b"cmsgpack")?;
    lua.set_text("_VERSION", b"lua-cmsgpack 0.4.0")
}

fn pack(lua: &mut Lua<'_>) -> Fallible<Index> {
    if lua.top() == 0 {
        return Err(lua.bad_argument(0, "MessagePack pack needs input."));
    }
    let mut packer = Packer { packed: lua.buffer() };
    for argument in 1..=lua.top() {
        packer.value(lua, argument, 0)?;
    }
    lua.push_counted(&packer.packed)?;
    Ok(1)
}

struct Packer<'a> {
    packed: Buffer<'a>,
}

impl Packer<'_> {
    fn value(&mut self, lua: &mut Lua<'_>, index: Index, depth: usize) -> Fallible {
        match lua.kind(index) {
            Kind::Boolean => self.packed.push(0xc2 + u8::from(lua.is_true(index))),
            Kind::Number => self.number(lua.check_number(index)?),
            Kind::String => {
                let text = lua.bytes(index).unwrap_or_default();
                match text.len() {
                    length @ ..32 => self.packed.push(0xa0 | length as u8),
                    length @ ..256 => self.tagged(0xd9, length as u64, 1),
                    length => self.long_header(0xda, length),
                }?;
                lua.append(&mut self.packed, text)
            }
            Kind::Table if depth < MAX_PACKED_NESTING => self.table(lua, index, depth + 1),
            _ => self.packed.push(NIL),
        }
    }

    fn number(&mut self, number: f64) -> Fallible {
        let integer = truncate(number);
        if integer as f64 != number {
            return match number as f32 {
                single if f64::from(single) == number => {
                    self.tagged(0xca, single.to_bits().into(), 4)
                }
                _ => self.tagged(0xcb, number.to_bits(), 8),
            };
        }
        let (tag, size) = match integer {
            -32..0x80 => return self.packed.push(integer as u8),
            0x80..0x100 => (0xcc, 1),
            0x100..0x1_0000 => (0xcd, 2),
            0x1_0000..0x1_0000_0000 => (0xce, 4),
            0x1_0000_0000.. => (0xcf, 8),
            -0x80..-32 => (0xd0, 1),
            -0x8000..-0x80 => (0xd1, 2),
            -0x8000_0000..-0x8000 => (0xd2, 4),
            _ => (0xd3, 8),
        };
        self.tagged(tag, integer.cast_unsigned(), size)
    }

    fn table(&mut self, lua: &mut Lua<'_>, table: Index, depth: usize) -> Fallible {
        lua.check_stack("in function mp_encode_lua_table")?;
        let KeySummary { count, highest } = summarize_keys(lua, table)?;
        let is_array = highest == Some(count);
        let (short_tag, long_tag) = if is_array { (0x90, 0xdc) } else { (0x80, 0xde) };
        match count {
            ..16 => self.packed.push(short_tag | count as u8),
            _ => self.long_header(long_tag, count),
        }?;
        let slot = lua.top() + 1;
        if !is_array {
            return lua.for_each(table, |lua| {
                self.value(lua, slot, depth)?;
                self.value(lua, slot + 1, depth).map(ControlFlow::Continue)
            });
        }
        for position in 1..=count as Index {
            lua.push_item(table, position)?;
            self.value(lua, slot, depth)?;
            lua.pop(1);
        }
        Ok(())
    }

    /// Writes `tag` and a 16-bit length, or `tag + 1` and a 32-bit one.
    fn long_header(&mut self, tag: u8, length: usize) -> Fallible {
        match length {
            ..0x1_0000 => self.tagged(tag, length as u64, 2),
            _ => self.tagged(tag + 1, length as u64, 4),
        }
    }

    fn tagged(&mut self, tag: u8, bits: u64, size: usize) -> Fallible {
        self.packed.push(tag)?;
        self.packed.extend(&bits.to_be_bytes()[8 - size..])
    }
}

/// Returns the offset at which to continue, and then up to `limit` values read from `offset`. If both
/// are zero, it returns every value and no offset.
fn unpack(lua: &mut Lua<'_>, limit: i32, offset: i32) -> Fallible<Index> {
    let input = lua.check_bytes(1)?;
    let length = input.len();
    if offset < 0 || limit < 0 {
        let message =
            format!("Invalid request to unpack with offset of {offset} and limit of {length}.");
        return Err(lua.error(message));
    }
    let rest = input.get(offset as usize..).ok_or_else(|| {
        lua.error(format!("Start offset {offset} greater than input length {length}."))
    })?;
    let takes_all = limit == 0 && offset == 0;
    let mut unpacker = Unpacker { rest };
    lua.truncate(1);
    while !unpacker.rest.is_empty() && (takes_all || lua.top() <= limit) {
        lua.check_stack("too many return values at once; use unpack_one or unpack_limit instead.")?;
        unpacker.value(lua, 0)?;
    }
    if !takes_all {
        let left = unpacker.rest.len();
        lua.push_number(if left == 0 { -1.0 } else { (length - left) as f64 })?;
        lua.insert(2);
    }
    Ok(lua.top() - 1)
}

struct Unpacker<'a> {
    rest: &'a [u8],
}

impl<'a> Unpacker<'a> {
    fn value(&mut self, lua: &mut Lua<'_>, depth: usize) -> Fallible {
        lua.count_steps(1)?;
        let tag = self.take(lua, 1)?[0];
        match tag {
            ..0x80 | 0xe0.. => lua.push_number(tag.cast_signed().into()),
            NIL => lua.push_nil(),
            0xc2 | 0xc3 => lua.push_boolean(tag == 0xc3),
            0xca => lua.push_number(f32::from_bits(self.unsigned(lua, 4)? as u32).into()),
            0xcb => lua.push_number(f64::from_bits(self.unsigned(lua, 8)?)),
            0xcc..=0xcf => lua.push_number(self.unsigned(lua, 1 << (tag - 0xcc))? as f64),
            0xd0..=0xd3 => {
                let size = 1 << (tag - 0xd0);
                let (bits, unused) = (self.unsigned(lua, size)?, 64 - 8 * size);
                lua.push_number(((bits << unused).cast_signed() >> unused) as f64)
            }
            0xa0..0xc0 => lua.push_counted(self.take(lua, usize::from(tag & 0x1f))?),
            0xd9..=0xdb => {
                let length = self.unsigned(lua, 1 << (tag - 0xd9))?;
                lua.push_counted(self.take(lua, length as usize)?)
            }
            0x90..0xa0 => self.array(lua, u64::from(tag & 0xf), depth + 1),
            0x80..0x90 => self.map(lua, u64::from(tag & 0xf), depth + 1),
            0xdc..=0xdf => {
                let length = self.unsigned(lua, 2 << (tag & 1))?;
                let read = if tag < 0xde { Self::array } else { Self::map };
                read(self, lua, length, depth + 1)
            }
            _ => Err(lua.error("Bad data format in input.")),
        }
    }

    fn array(&mut self, lua: &mut Lua<'_>, length: u64, depth: usize) -> Fallible {
        open_table(lua, depth, "in function mp_decode_to_lua_array")?;
        for position in 1..=length {
            self.value(lua, depth)?;
            lua.set_item(-2, position as Index)?;
        }
        Ok(())
    }

    fn map(&mut self, lua: &mut Lua<'_>, length: u64, depth: usize) -> Fallible {
        open_table(lua, depth, "in function mp_decode_to_lua_hash")?;
        for _ in 0..length {
            self.value(lua, depth)?;
            self.value(lua, depth)?;
            lua.set(-3)?;
        }
        Ok(())
    }

    fn unsigned(&mut self, lua: &Lua<'_>, size: usize) -> Fallible<u64> {
        Ok(self.take(lua, size)?.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte)))
    }

    fn take(&mut self, lua: &Lua<'_>, length: usize) -> Fallible<&'a [u8]> {
        self.rest.split_off(..length).ok_or_else(|| lua.error("Missing bytes in input."))
    }
}

fn open_table(lua: &mut Lua<'_>, depth: usize, place: &str) -> Fallible {
    if depth > MAX_NESTING {
        return Err(lua.error(format!("stack overflow ({place})")));
    }
    lua.check_stack(place)?;
    lua.push_table(0, 0)
}
