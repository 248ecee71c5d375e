//! `bit`: operations on numbers taken as 32-bit integers.

use crate::lua::{Fallible, Index, Lua, Native};

pub const FUNCTIONS: &[(&str, Native)] = &[
    ("tobit", |lua| return_bits(lua, operand(lua, 1)?)),
    ("bnot", |lua| return_bits(lua, !operand(lua, 1)?)),
    ("bswap", |lua| return_bits(lua, operand(lua, 1)?.swap_bytes())),
    ("band", |lua| fold(lua, |a, b| a & b)),
    ("bor", |lua| fold(lua, |a, b| a | b)),
    ("bxor", |lua| fold(lua, |a, b| a ^ b)),
    ("lshift", |lua| shift(lua, u32::wrapping_shl)),
    ("rshift", |lua| shift(lua, u32::wrapping_shr)),
    ("arshift", |lua| shift(lua, |bits, by| bits.cast_signed().wrapping_shr(by).cast_unsigned())),
    ("rol", |lua| shift(lua, u32::rotate_left)),
    ("ror", |lua| shift(lua, u32::rotate_right)),
    ("tohex", to_hex),
];

fn operand(lua: &Lua<'_>, argument: Index) -> Fallible<u32> {
    // Doubles this large are spaced 1 apart, so the sum's low bits are the number, rounded.
    const BIAS: f64 = (3u64 << 51) as f64;
    Ok((lua.check_number(argument)? + BIAS).to_bits() as u32)
}

fn return_bits(lua: &mut Lua<'_>, bits: u32) -> Fallible<Index> {
    lua.push_number(bits.cast_signed().into())?;
    Ok(1)
}

fn fold(lua: &mut Lua<'_>, combine: fn(u32, u32) -> u32) -> Fallible<Index> {
    let mut bits = operand(lua, 1)?;
    for argument in (2..=lua.top()).rev() {
        bits = combine(bits, operand(lua, argument)?);
    }
    return_bits(lua, bits)
}

fn shift(lua: &mut Lua<'_>, shift: fn(u32, u32) -> u32) -> Fallible<Index> {
    return_bits(lua, shift(operand(lua, 1)?, operand(lua, 2)?))
}

fn to_hex(lua: &mut Lua<'_>) -> Fallible<Index> {
    let bits = operand(lua, 1)?;
    let width = if lua.top() < 2 { 8 } else { operand(lua, 2)?.cast_signed() };
    let digits = if width < 0 { format!("{bits:08X}") } else { format!("{bits:08x}") };
    lua.push_bytes(&digits.as_bytes()[8 - width.unsigned_abs().min(8) as usize..])?;
    Ok(1)
}
