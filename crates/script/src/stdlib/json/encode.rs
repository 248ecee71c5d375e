//! `cjson.encode`.

use darter_resp::number::Digits;

use super::{ARRAY_MARK, Setting, check_one_argument};
use crate::lua::{Fallible, Index, Kind, Lua, MAX_NESTING, Raised};
use crate::sandbox::unseal;
use crate::stdlib::census;

pub fn encode(lua: Lua<'_>) -> Fallible<Index> {
    check_one_argument(lua)?;
    let mut encoder = Encoder {
        lua,
        json: Vec::with_capacity(128),
        max_depth: Setting::EncodeDepth.get(lua).min(MAX_NESTING),
        precision: Setting::Precision.get(lua),
    };
    encoder.value(0)?;
    lua.push_checked(&encoder.json)?;
    Ok(1)
}

struct Encoder<'a> {
    lua: Lua<'a>,
    json: Vec<u8>,
    max_depth: usize,
    precision: usize,
}

impl Encoder<'_> {
    /// Encodes and pops the top value.
    fn value(&mut self, depth: usize) -> Fallible {
        let lua = self.lua;
        match lua.kind(-1) {
            Kind::Nil | Kind::Null => self.write(b"null")?,
            Kind::Boolean => self.write(if lua.is_true(-1) { b"true" } else { b"false" })?,
            Kind::Number => self.number(-1)?,
            Kind::String => self.string(-1)?,
            Kind::Table => self.table(depth + 1)?,
            _ => return Err(self.cannot(-1, "type not supported")),
        }
        lua.pop(1);
        Ok(())
    }

    fn table(&mut self, depth: usize) -> Fallible {
        let (lua, table) = (self.lua, self.lua.top());
        if depth > self.max_depth || !lua.reserve(8) {
            return Err(lua.error(format!("Cannot serialise, excessive nesting ({depth})")));
        }
        if let Some(length) = self.array_length(table)? {
            self.write(b"[")?;
            for position in 1..=length {
                self.json.extend((position > 1).then_some(b','));
                lua.push_item(table, position as Index);
                self.value(depth)?;
            }
            return self.write(b"]");
        }
        self.write(b"{")?;
        let start = self.json.len();
        lua.push_nil();
        while lua.next(table) {
            self.json.extend((self.json.len() > start).then_some(b','));
            match lua.kind(-2) {
                Kind::String => self.string(-2)?,
                Kind::Number => {
                    self.json.push(b'"');
                    self.number(-2)?;
                    self.json.push(b'"');
                }
                _ => return Err(self.cannot(-2, "table key must be a number or string")),
            }
            self.json.push(b':');
            self.value(depth)?;
        }
        self.write(b"}")
    }

    /// The table's length if it is to be an array, holes and all.
    fn array_length(&self, table: Index) -> Fallible<Option<usize>> {
        let lua = self.lua;
        if lua.push_metatable(table) {
            unseal(lua, table + 1);
            lua.push_field(-1, ARRAY_MARK);
            let is_marked = lua.is_true(-1);
            lua.pop(2);
            if is_marked {
                return Ok(Some(lua.length(table)));
            }
        }
        let (count, Some(highest @ 1..)) = census(lua, table)? else { return Ok(None) };
        if highest > i32::MAX as usize {
            return Ok(None);
        }
        let is_sparse = highest > count && {
            let ratio = Setting::SparseRatio.get(lua);
            ratio > 0 && highest > count * ratio && highest > Setting::SparseSafe.get(lua)
        };
        if is_sparse && Setting::SparseAsObject.get(lua) == 0 {
            return Err(self.cannot(table, "excessively sparse array"));
        }
        Ok((!is_sparse).then_some(highest))
    }

    fn number(&mut self, index: Index) -> Fallible {
        let number = self.lua.check_number(index)?;
        if !number.is_finite() {
            return match Setting::EncodeInvalid.get(self.lua) {
                0 => Err(self.cannot(index, "must not be NaN or Inf")),
                1 => self.write(number.to_string().to_lowercase().as_bytes()),
                _ => self.write(b"null"),
            };
        }
        let integer = number as i64;
        let is_plain = integer != 0 && integer.unsigned_abs() < 10u64.pow(self.precision as u32);
        if is_plain && integer as f64 == number {
            return self.write(&Digits::int(integer));
        }
        self.write(significant_digits(number, self.precision).as_bytes())
    }

    fn string(&mut self, index: Index) -> Fallible {
        let mut rest = self.lua.check_bytes(index)?;
        self.json.push(b'"');
        let needs_escape = |byte: &u8| matches!(byte, ..b' ' | b'"' | b'\\' | b'/' | 0x7f);
        while let Some(at) = rest.iter().position(needs_escape) {
            self.write(&rest[..at])?;
            match rest[at] {
                byte @ (b'"' | b'\\' | b'/') => self.write(&[b'\\', byte]),
                byte @ (8 | 9 | 10 | 12 | 13) => {
                    self.write(&[b'\\', b"btn fr"[usize::from(byte - 8)]])
                }
                byte => self.write(format!("\\u{byte:04x}").as_bytes()),
            }?;
            rest = &rest[at + 1..];
        }
        self.write(rest)?;
        self.write(b"\"")
    }

    fn write(&mut self, bytes: &[u8]) -> Fallible {
        self.lua.append(&mut self.json, bytes)
    }

    fn cannot(&self, index: Index, reason: &str) -> Raised {
        self.lua.error(format!("Cannot serialise {}: {reason}", self.lua.kind(index).name()))
    }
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
