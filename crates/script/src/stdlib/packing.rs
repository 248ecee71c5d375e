//! `struct`: numbers and strings to and from C layouts.

use crate::lua::{Buffer, Fallible, Index, Lua, Native, truncate};
use crate::text::until_nul;

pub const FUNCTIONS: &[(&str, Native)] = &[("pack", pack), ("unpack", unpack), ("size", size)];

const MAX_INTEGER_BYTES: usize = 32;
const NATIVE_ALIGNMENT: usize = 8;
const TOO_SHORT: &str = "data string too short";

#[derive(Clone, Copy, PartialEq)]
enum FieldType {
    Signed,
    Unsigned,
    Float,
    Padding,
    /// A string of the field's size, or of any size if that is zero.
    Chars,
    /// A string that ends in a zero byte.
    Terminated,
}

#[derive(Clone, Copy, PartialEq)]
enum ByteOrder {
    Little,
    Big,
}

/// A cursor over a format string.
struct Format<'a> {
    rest: &'a [u8],
    order: ByteOrder,
    alignment: usize,
}

impl<'a> Format<'a> {
    fn new(lua: &mut Lua<'a>) -> Fallible<Self> {
        let rest = until_nul(lua.check_bytes(1)?);
        Ok(Self { rest, order: ByteOrder::Little, alignment: 1 })
    }

    /// The next field's type and size, after any options before it.
    fn next_field(&mut self, lua: &Lua<'_>) -> Fallible<Option<(FieldType, usize)>> {
        while let Some(&option) = self.rest.split_off_first() {
            let integer =
                if option.is_ascii_lowercase() { FieldType::Signed } else { FieldType::Unsigned };
            return Ok(Some(match option {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => (integer, self.integer_size(lua)?),
                b'f' => (FieldType::Float, 4),
                b'd' => (FieldType::Float, 8),
                b'x' => (FieldType::Padding, 1),
                b'c' => (FieldType::Chars, self.count_or(lua, 1)?),
                b's' => (FieldType::Terminated, 0),
                _ => {
                    self.apply(lua, option)?;
                    continue;
                }
            }));
        }
        Ok(None)
    }

    fn apply(&mut self, lua: &Lua<'_>, option: u8) -> Fallible {
        match option {
            b' ' => {}
            b'<' => self.order = ByteOrder::Little,
            b'>' => self.order = ByteOrder::Big,
            b'!' => {
                self.alignment = self.count_or(lua, NATIVE_ALIGNMENT)?;
                if !self.alignment.is_power_of_two() {
                    let message = format!("alignment {} is not a power of 2", self.alignment);
                    return Err(lua.error(message));
                }
            }
            _ => {
                let reason = format!("invalid format option '{}'", char::from(option));
                return Err(lua.bad_argument(1, &reason));
            }
        }
        Ok(())
    }

    fn integer_size(&mut self, lua: &Lua<'_>) -> Fallible<usize> {
        match self.count_or(lua, 4)? {
            size @ ..=MAX_INTEGER_BYTES => Ok(size),
            size => Err(lua.error(format!(
                "integral size {size} is larger than limit of {MAX_INTEGER_BYTES}"
            ))),
        }
    }

    fn count_or(&mut self, lua: &Lua<'_>, default: usize) -> Fallible<usize> {
        let length = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let (digits, rest) = self.rest.split_at(length);
        self.rest = rest;
        if digits.is_empty() {
            return Ok(default);
        }
        let count = str::from_utf8(digits).ok().and_then(|digits| digits.parse::<i32>().ok());
        count.map(|count| count as usize).ok_or_else(|| lua.error("integral size overflow"))
    }

    /// The bytes to skip before a field at `offset`.
    fn padding(&self, offset: usize, field_type: FieldType, size: usize) -> usize {
        if size == 0 || field_type == FieldType::Chars {
            return 0;
        }
        let unit = size.min(self.alignment);
        (unit - (offset & (unit - 1))) & (unit - 1)
    }

    fn write(&self, lua: &Lua<'_>, packed: &mut Buffer<'_>, bits: u64, size: usize) -> Fallible {
        let mut bytes = [0; MAX_INTEGER_BYTES];
        bytes[..8].copy_from_slice(&bits.to_le_bytes());
        if self.order == ByteOrder::Big {
            bytes[..size].reverse();
        }
        lua.append(packed, &bytes[..size])
    }

    fn read(&self, bytes: &[u8]) -> u64 {
        let shift_in = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        match self.order {
            ByteOrder::Big => bytes.iter().fold(0, shift_in),
            ByteOrder::Little => bytes.iter().rfold(0, shift_in),
        }
    }
}

fn pack(lua: &mut Lua<'_>) -> Fallible<Index> {
    let mut format = Format::new(lua)?;
    // Redis reports the first missing argument as nil.
    lua.push_nil()?;
    let mut packed = lua.buffer();
    let mut argument = 2;
    while let Some((field_type, size)) = format.next_field(lua)? {
        let padding = format.padding(packed.len(), field_type, size);
        format.write(lua, &mut packed, 0, padding)?;
        match field_type {
            FieldType::Padding => {
                lua.append(&mut packed, &[0])?;
                continue;
            }
            FieldType::Signed | FieldType::Unsigned => {
                let bits = match lua.check_number(argument)? {
                    number if number >= u64::MAX as f64 => 0,
                    number if number >= 0.0 => number as u64,
                    number => truncate(number).cast_unsigned(),
                };
                format.write(lua, &mut packed, bits, size)?;
            }
            FieldType::Float => {
                let number = lua.check_number(argument)?;
                let bits =
                    if size == 4 { (number as f32).to_bits().into() } else { number.to_bits() };
                format.write(lua, &mut packed, bits, size)?;
            }
            FieldType::Chars | FieldType::Terminated => {
                let text = lua.check_bytes(argument)?;
                let text = if size == 0 { Some(text) } else { text.get(..size) };
                let text =
                    text.ok_or_else(|| lua.bad_argument(argument + 1, "string too short"))?;
                lua.append(&mut packed, text)?;
                if field_type == FieldType::Terminated {
                    packed.push(0)?;
                }
            }
        }
        argument += 1;
    }
    lua.push_counted(&packed)?;
    Ok(1)
}

fn unpack(lua: &mut Lua<'_>) -> Fallible<Index> {
    let mut format = Format::new(lua)?;
    let data = lua.check_bytes(2)?;
    let mut offset = (lua.integer_or(3, 1)? as usize)
        .checked_sub(1)
        .ok_or_else(|| lua.bad_argument(3, "offset must be 1 or greater"))?;
    let arguments = lua.top();
    while let Some((field_type, mut size)) = format.next_field(lua)? {
        offset = offset.saturating_add(format.padding(offset, field_type, size));
        let rest = data.get(offset..).ok_or_else(|| lua.bad_argument(2, TOO_SHORT))?;
        lua.check_stack("too many results")?;
        if field_type == FieldType::Terminated {
            size = 1 + memchr::memchr(0, rest)
                .ok_or_else(|| lua.error("unfinished string in data"))?;
        } else if field_type == FieldType::Chars && size == 0 {
            let previous = lua.number(-1).filter(|_| lua.top() > arguments);
            let previous =
                previous.ok_or_else(|| lua.error("format 'c0' needs a previous size"))?;
            size = truncate(previous) as usize;
            lua.pop(1);
        }
        let field = rest.get(..size).ok_or_else(|| lua.bad_argument(2, TOO_SHORT))?;
        match field_type {
            FieldType::Padding => {}
            FieldType::Unsigned => lua.push_number(format.read(field) as f64)?,
            FieldType::Signed => {
                let unused = 64 - 8 * size.clamp(1, 8);
                lua.push_number(((format.read(field) << unused).cast_signed() >> unused) as f64)?;
            }
            FieldType::Float if size == 4 => {
                lua.push_number(f32::from_bits(format.read(field) as u32).into())?;
            }
            FieldType::Float => lua.push_number(f64::from_bits(format.read(field)))?,
            FieldType::Chars => lua.push_counted(field)?,
            FieldType::Terminated => lua.push_counted(&field[..size - 1])?,
        }
        offset += size;
    }
    lua.push_number(offset as f64 + 1.0)?;
    Ok(lua.top() - arguments)
}

fn size(lua: &mut Lua<'_>) -> Fallible<Index> {
    let mut format = Format::new(lua)?;
    let mut total = 0;
    while let Some((field_type, size)) = format.next_field(lua)? {
        match (field_type, size) {
            (FieldType::Terminated, _) => {
                return Err(lua.bad_argument(1, "option 's' has no fixed size"));
            }
            (FieldType::Chars, 0) => {
                return Err(lua.bad_argument(1, "option 'c0' has no fixed size"));
            }
            _ => total += format.padding(total, field_type, size) + size,
        }
    }
    lua.push_number(total as f64)?;
    Ok(1)
}
