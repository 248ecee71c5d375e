//! `cjson.encode`.

use std::ops::ControlFlow;

use darter_resp::number::Digits;

use super::{Setting, check_one_argument};
use crate::lua::{Buffer, Fallible, Index, Kind, Lua, MAX_NESTING, Name, Raised};
use crate::read_only;
use crate::stdlib::{KeySummary, summarize_keys};

pub fn encode(lua: &mut Lua<'_>) -> Fallible<Index> {
    check_one_argument(lua)?;
    let mut encoder = Encoder {
        json: lua.buffer(),
        max_depth: Setting::EncodeDepth.get(lua)?.min(MAX_NESTING),
        precision: Setting::Precision.get(lua)?,
    };
    encoder.value(lua, 0)?;
    lua.push_counted(&encoder.json).map(|()| 1)
}

struct Encoder<'a> {
    json: Buffer<'a>,
    max_depth: usize,
    precision: usize,
}

impl Encoder<'_> {
    /// Encodes and pops the top value.
    fn value(&mut self, lua: &mut Lua<'_>, depth: usize) -> Fallible {
        match lua.kind(-1) {
            Kind::Nil | Kind::Null => self.json.extend(b"null")?,
            Kind::Boolean => self.json.extend(if lua.is_true(-1) { b"true" } else { b"false" })?,
            Kind::Number => self.number(lua, -1)?,
            Kind::String => self.string(lua, -1)?,
            Kind::Table => self.table(lua, depth + 1)?,
            _ => return Err(cannot_serialise(lua, -1, "type not supported")),
        }
        lua.pop(1);
        lua.count_steps(1)
    }

    fn table(&mut self, lua: &mut Lua<'_>, depth: usize) -> Fallible {
        let table = lua.top();
        if depth > self.max_depth || !lua.reserve(8) {
            return Err(lua.error(format!("Cannot serialise, excessive nesting ({depth})")));
        }
        if let Some(length) = array_length(lua, table)? {
            self.json.push(b'[')?;
            for position in 1..=length {
                if position > 1 {
                    self.json.push(b',')?;
                }
                lua.push_item(table, position as Index)?;
                self.value(lua, depth)?;
            }
            return self.json.push(b']');
        }
        self.json.push(b'{')?;
        let start = self.json.len();
        lua.for_each(table, |lua| {
            if self.json.len() > start {
                self.json.push(b',')?;
            }
            self.key(lua)?;
            self.value(lua, depth).map(ControlFlow::Continue)
        })?;
        self.json.push(b'}')
    }

    /// Encodes the key below the top value, and a colon.
    fn key(&mut self, lua: &mut Lua<'_>) -> Fallible {
        match lua.kind(-2) {
            Kind::String => self.string(lua, -2)?,
            Kind::Number => {
                self.json.push(b'"')?;
                self.number(lua, -2)?;
                self.json.push(b'"')?;
            }
            _ => return Err(cannot_serialise(lua, -2, "table key must be a number or string")),
        }
        self.json.push(b':')
    }

    fn number(&mut self, lua: &mut Lua<'_>, index: Index) -> Fallible {
        let number = lua.check_number(index)?;
        if !number.is_finite() {
            return match Setting::EncodeInvalid.get(lua)? {
                0 => Err(cannot_serialise(lua, index, "must not be NaN or Inf")),
                1 => self.json.extend(number.to_string().to_lowercase().as_bytes()),
                _ => self.json.extend(b"null"),
            };
        }
        let integer = number as i64;
        let is_plain = integer != 0 && integer.unsigned_abs() < 10u64.pow(self.precision as u32);
        if is_plain && integer as f64 == number {
            return self.json.extend(&Digits::int(integer));
        }
        lua.append(&mut self.json, significant_digits(number, self.precision).as_bytes())
    }

    fn string(&mut self, lua: &Lua<'_>, index: Index) -> Fallible {
        let (json, mut rest) = (&mut self.json, lua.bytes(index).unwrap_or_default());
        json.push(b'"')?;
        let needs_escape = |byte: &u8| matches!(byte, ..b' ' | b'"' | b'\\' | b'/' | 0x7f);
        while let Some(at) = rest.iter().position(needs_escape) {
            lua.append(json, &rest[..at])?;
            match rest[at] {
                byte @ (b'"' | b'\\' | b'/') => lua.append(json, &[b'\\', byte]),
                byte @ (8 | 9 | 10 | 12 | 13) => {
                    lua.append(json, &[b'\\', b"btn fr"[usize::from(byte - 8)]])
                }
                byte => lua.append(json, format!("\\u{byte:04x}").as_bytes()),
            }?;
            rest = &rest[at + 1..];
        }
        lua.append(json, rest)?;
        json.push(b'"')
    }
}

/// The table's length if it is to be an array, in which holes become nulls.
fn array_length(lua: &mut Lua<'_>, table: Index) -> Fallible<Option<usize>> {
    if lua.push_metatable(table)? {
        read_only::resolve(lua, table + 1)?;
        lua.push_field(-1, Name::JsonArray)?;
        let is_marked = lua.is_true(-1);
        lua.pop(2);
        if is_marked {
            return Ok(Some(lua.length(table)));
        }
    }
    let KeySummary { count, highest: Some(highest @ 1..) } = summarize_keys(lua, table)? else {
        return Ok(None);
    };
    if highest > i32::MAX as usize {
        return Ok(None);
    }
    let is_sparse = highest > count && {
        let ratio = Setting::SparseRatio.get(lua)?;
        ratio > 0 && highest > count * ratio && highest > Setting::SparseSafe.get(lua)?
    };
    if is_sparse && Setting::SparseAsObject.get(lua)? == 0 {
        return Err(cannot_serialise(lua, table, "excessively sparse array"));
    }
    Ok((!is_sparse).then_some(highest))
}

fn cannot_serialise(lua: &Lua<'_>, index: Index, reason: &str) -> Raised {
    lua.error(format!("Cannot serialise {}: {reason}", lua.kind(index).name()))
}

/// Formats a finite number as C's `%.*g` does.
fn significant_digits(number: f64, precision: usize) -> String {
    fn trimmed(digits: &str) -> &str {
        if digits.contains('.') {
            digits.trim_end_matches('0').trim_end_matches('.')
        } else {
            digits
        }
    }
    let scientific = format!("{number:.*e}", precision - 1);
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or((&scientific, "0"));
    let exponent: i32 = exponent.parse().unwrap_or(0);
    if (-4..precision as i32).contains(&exponent) {
        let decimals = (precision as i32 - 1 - exponent) as usize;
        return trimmed(&format!("{number:.decimals$}")).to_owned();
    }
    format!("{}e{exponent:+03}", trimmed(mantissa))
}
