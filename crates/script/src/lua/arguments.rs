//! A native function's arguments and errors, worded as Lua's own functions word them.

use super::{Fallible, Index, Kind, Lua, Native, Raised};

/// Converts as C does on x86-64, where Redis's behaviour was fixed: toward zero, and to the lowest
/// integer if the number is out of range.
pub fn truncate(number: f64) -> i64 {
    if number < i64::MAX as f64 { number as i64 } else { i64::MIN }
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Absent => "no value",
            Self::Nil => "nil",
            Self::Boolean => "boolean",
            Self::Null => "userdata",
            Self::Number => "number",
            Self::String => "string",
            Self::Table => "table",
            Self::Function => "function",
            Self::Thread => "thread",
        }
    }
}

impl<'a> Lua<'a> {
    /// Raises the value on top of the stack.
    pub fn raise_top(self) -> Raised {
        Raised(())
    }

    /// Raises `message` as it is.
    pub fn raise(self, message: &[u8]) -> Raised {
        self.push_bytes(message);
        self.raise_top()
    }

    /// Raises `message` after the caller's position.
    pub fn error(self, message: impl AsRef<[u8]>) -> Raised {
        let mut text = Vec::new();
        if let Some(site) = self.call_site(1).filter(|site| site.line > 0) {
            text = site.short_source;
            text.extend(format!(":{}: ", site.line).bytes());
        }
        text.extend_from_slice(message.as_ref());
        self.raise(&text)
    }

    pub fn bad_argument(self, argument: Index, reason: &str) -> Raised {
        let site = self.call_site(0);
        let is_method = site.as_ref().is_some_and(|site| site.is_method);
        let name = site.and_then(|site| site.name).unwrap_or_else(|| b"?".to_vec());
        let name = String::from_utf8_lossy(&name);
        self.error(match argument - Index::from(is_method) {
            0 if is_method => format!("calling '{name}' on bad self ({reason})"),
            argument => format!("bad argument #{argument} to '{name}' ({reason})"),
        })
    }

    fn wrong_kind(self, argument: Index, expected: Kind) -> Raised {
        let (expected, found) = (expected.name(), self.kind(argument).name());
        self.bad_argument(argument, &format!("{expected} expected, got {found}"))
    }

    pub fn is_omitted(self, argument: Index) -> bool {
        matches!(self.kind(argument), Kind::Absent | Kind::Nil)
    }

    pub fn check_kind(self, argument: Index, kind: Kind) -> Fallible {
        if self.kind(argument) == kind { Ok(()) } else { Err(self.wrong_kind(argument, kind)) }
    }

    pub fn check_bytes(self, argument: Index) -> Fallible<&'a [u8]> {
        self.bytes(argument).ok_or_else(|| self.wrong_kind(argument, Kind::String))
    }

    pub fn check_number(self, argument: Index) -> Fallible<f64> {
        self.number(argument).ok_or_else(|| self.wrong_kind(argument, Kind::Number))
    }

    pub fn check_integer(self, argument: Index) -> Fallible<i64> {
        self.check_number(argument).map(truncate)
    }

    /// An integer wrapped to 32 bits, as the stock libraries take most of theirs.
    pub fn check_int(self, argument: Index) -> Fallible<i32> {
        self.check_integer(argument).map(|integer| integer as i32)
    }

    pub fn integer_or(self, argument: Index, default: i64) -> Fallible<i64> {
        if self.is_omitted(argument) { Ok(default) } else { self.check_integer(argument) }
    }

    /// Makes room for one more result, and for the work of producing it or an error.
    pub fn check_stack(self, purpose: &str) -> Fallible {
        if self.reserve(4) {
            return Ok(());
        }
        self.set_top(0);
        Err(self.error(format!("stack overflow ({purpose})")))
    }

    /// Adds functions to the table on top of the stack.
    pub fn set_functions(self, functions: &[(&str, Native)]) {
        for &(name, function) in functions {
            self.push_closure(function, 0);
            self.set_field(name);
        }
    }

    /// Adds a string to the table on top of the stack.
    pub fn set_text(self, name: &str, text: &[u8]) {
        self.push_bytes(text);
        self.set_field(name);
    }
}
