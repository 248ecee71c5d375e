//! A native function's arguments, with errors worded as Lua's own functions word them.

use super::{Fallible, Index, Kind, Lua, Raised};

/// Converts as C does on x86-64, which is what Redis's users see: toward zero, and to the lowest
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

impl<'call> Lua<'call> {
    #[cold]
    pub fn bad_argument(&self, argument: Index, reason: &str) -> Raised {
        let site = self.call_site(0);
        let is_method = site.as_ref().is_some_and(|site| site.is_method);
        let name = site.and_then(|site| site.name).unwrap_or_else(|| b"?".to_vec());
        let name = String::from_utf8_lossy(&name);
        self.error(match argument - Index::from(is_method) {
            0 if is_method => format!("calling '{name}' on bad self ({reason})"),
            argument => format!("bad argument #{argument} to '{name}' ({reason})"),
        })
    }

    #[cold]
    fn wrong_kind(&self, argument: Index, expected: Kind) -> Raised {
        let (expected, found) = (expected.name(), self.kind(argument).name());
        self.bad_argument(argument, &format!("{expected} expected, got {found}"))
    }

    pub fn is_omitted(&self, argument: Index) -> bool {
        matches!(self.kind(argument), Kind::Absent | Kind::Nil)
    }

    pub fn check_kind(&self, argument: Index, kind: Kind) -> Fallible {
        if self.kind(argument) == kind { Ok(()) } else { Err(self.wrong_kind(argument, kind)) }
    }

    /// A string or a number as a string, which is [pinned](Self::pin_bytes).
    #[inline]
    pub fn check_bytes(&mut self, argument: Index) -> Fallible<&'call [u8]> {
        self.pin_bytes(argument)?.ok_or_else(|| self.wrong_kind(argument, Kind::String))
    }

    #[inline]
    pub fn check_number(&self, argument: Index) -> Fallible<f64> {
        self.number(argument).ok_or_else(|| self.wrong_kind(argument, Kind::Number))
    }

    pub fn check_integer(&self, argument: Index) -> Fallible<i64> {
        self.check_number(argument).map(truncate)
    }

    /// An integer wrapped to 32 bits, as Lua's own libraries take most of theirs.
    pub fn check_int(&self, argument: Index) -> Fallible<i32> {
        self.check_integer(argument).map(|integer| integer as i32)
    }

    pub fn integer_or(&self, argument: Index, default: i64) -> Fallible<i64> {
        if self.is_omitted(argument) { Ok(default) } else { self.check_integer(argument) }
    }

    /// Makes room for one more result and a few temporaries. The error names `purpose`.
    pub fn check_stack(&mut self, purpose: &str) -> Fallible {
        if self.reserve(4) {
            Ok(())
        } else {
            Err(self.error(format!("stack overflow ({purpose})")))
        }
    }
}
