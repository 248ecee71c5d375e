//! How single values are written: flags, numbers, sizes, text and paths.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

/// Why a value does not suit its setting, in the words that Redis uses.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Invalid {
    #[error("argument must be 'yes' or 'no'")]
    Flag,
    #[error("argument couldn't be parsed into an integer")]
    Integer,
    #[error("argument couldn't be parsed as an octal number")]
    Octal,
    #[error("argument must be a memory value")]
    Memory,
    #[error("argument must be between {0} and {1} inclusive")]
    Range(i128, i128),
    #[error("argument(s) must be one of the following: {}", .0.join(", "))]
    Choice(Vec<&'static str>),
    #[error("wrong number of arguments")]
    Arity,
    /// Darter lacks the feature, and ignoring it would weaken security or durability.
    #[error("not supported: {0}")]
    Unsupported(&'static str),
    #[error(
        "The operating system is not able to handle the specified number of clients, try with {0}"
    )]
    TooManyClients(usize),
    /// A reason that belongs to one setting.
    #[error("{0}")]
    Because(&'static str),
}

/// One way of writing a `T` in a file or in CONFIG SET.
pub(crate) trait Syntax<T> {
    /// Whether a line of the file may give the value as several words.
    const IS_MULTI_WORD: bool = false;

    fn parse(&self, text: &[u8]) -> Result<T, Invalid>;

    /// The canonical spelling, which `parse` reads back.
    fn show(&self, value: &T) -> Vec<u8>;

    /// What is allowed, for the manual.
    fn describe(&self) -> String;

    /// Parses `text` into `value`. A syntax overrides this if a line may replace only part of a
    /// value.
    fn update(&self, value: &mut T, text: &[u8]) -> Result<(), Invalid> {
        *value = self.parse(text)?;
        Ok(())
    }
}

/// The maxima of Redis's C types, which its range errors spell out.
pub(crate) const INT: i128 = i32::MAX as i128;
pub(crate) const LONG: i128 = i64::MAX as i128;
pub(crate) const ULONG: i128 = u64::MAX as i128;

#[derive(Clone, Copy)]
pub(crate) struct Flag;

impl Syntax<bool> for Flag {
    fn parse(&self, text: &[u8]) -> Result<bool, Invalid> {
        match text.to_ascii_lowercase().as_slice() {
            b"yes" => Ok(true),
            b"no" => Ok(false),
            _ => Err(Invalid::Flag),
        }
    }

    fn show(&self, value: &bool) -> Vec<u8> {
        if *value { "yes" } else { "no" }.into()
    }

    fn describe(&self) -> String {
        "yes, no".into()
    }
}

/// A whole number between two bounds, both included.
#[derive(Clone, Copy)]
pub(crate) struct Number(pub i128, pub i128);

impl Number {
    fn check<T: TryFrom<i128>>(&self, number: i128) -> Result<T, Invalid> {
        let within = (self.0..=self.1).contains(&number);
        T::try_from(number).ok().filter(|_| within).ok_or(Invalid::Range(self.0, self.1))
    }
}

impl<T: TryFrom<i128> + ToString> Syntax<T> for Number {
    fn parse(&self, text: &[u8]) -> Result<T, Invalid> {
        self.check(integer(text).ok_or(Invalid::Integer)?.into())
    }

    fn show(&self, value: &T) -> Vec<u8> {
        value.to_string().into()
    }

    fn describe(&self) -> String {
        match *self {
            Self(min, _) if min <= -INT => "integer".into(),
            Self(min, max) if max >= INT => format!("{min} or more"),
            Self(min, max) => format!("{min} to {max}"),
        }
    }
}

/// Reads an integer in its one canonical spelling: no plus sign, no leading zero.
pub(crate) fn integer(text: &[u8]) -> Option<i64> {
    let number: i64 = str::from_utf8(text).ok()?.parse().ok()?;
    (number.to_string().as_bytes() == text).then_some(number)
}

/// A number of bytes between two bounds, with an optional unit.
#[derive(Clone, Copy)]
pub(crate) struct Size(pub i128, pub i128);

impl Syntax<usize> for Size {
    fn parse(&self, text: &[u8]) -> Result<usize, Invalid> {
        Number(self.0, self.1).check(size(text).ok_or(Invalid::Memory)? as i128)
    }

    fn show(&self, value: &usize) -> Vec<u8> {
        value.to_string().into()
    }

    fn describe(&self) -> String {
        match self.0 {
            0 => "size".into(),
            min => format!("size, {min} or more"),
        }
    }
}

pub(crate) fn size(text: &[u8]) -> Option<usize> {
    let (digits, unit) = text.split_at(text.iter().take_while(|b| b.is_ascii_digit()).count());
    let unit: usize = match unit.to_ascii_lowercase().as_slice() {
        b"" | b"b" => 1,
        b"k" => 1_000,
        b"kb" => 1 << 10,
        b"m" => 1_000_000,
        b"mb" => 1 << 20,
        b"g" => 1_000_000_000,
        b"gb" => 1 << 30,
        _ => return None,
    };
    str::from_utf8(digits).ok()?.parse::<usize>().ok()?.checked_mul(unit)
}

/// File permission bits.
pub(crate) struct Octal;

impl Syntax<u32> for Octal {
    fn parse(&self, text: &[u8]) -> Result<u32, Invalid> {
        let mode = str::from_utf8(text).ok().and_then(|text| u32::from_str_radix(text, 8).ok());
        match mode.ok_or(Invalid::Octal)? {
            mode @ ..=0o777 => Ok(mode),
            _ => Err(Invalid::Range(0, 777)),
        }
    }

    fn show(&self, value: &u32) -> Vec<u8> {
        format!("{value:o}").into()
    }

    fn describe(&self) -> String {
        "octal mode".into()
    }
}

/// Anything at all.
#[derive(Clone, Copy)]
pub(crate) struct Text;

impl Syntax<Vec<u8>> for Text {
    fn parse(&self, text: &[u8]) -> Result<Vec<u8>, Invalid> {
        Ok(text.to_vec())
    }

    fn show(&self, value: &Vec<u8>) -> Vec<u8> {
        value.clone()
    }

    fn describe(&self) -> String {
        "text".into()
    }
}

impl Syntax<String> for Text {
    fn parse(&self, text: &[u8]) -> Result<String, Invalid> {
        utf8(text).map(String::from)
    }

    fn show(&self, value: &String) -> Vec<u8> {
        value.as_str().into()
    }

    fn describe(&self) -> String {
        "text".into()
    }
}

pub(crate) fn utf8(text: &[u8]) -> Result<&str, Invalid> {
    str::from_utf8(text).map_err(|_| Invalid::Because("argument must be valid UTF-8"))
}

/// A path. Where it is optional, the empty string means none.
pub(crate) struct Path;

impl Syntax<PathBuf> for Path {
    fn parse(&self, text: &[u8]) -> Result<PathBuf, Invalid> {
        let path: Option<PathBuf> = self.parse(text)?;
        path.ok_or(Invalid::Because("the path can't be empty"))
    }

    fn show(&self, value: &PathBuf) -> Vec<u8> {
        value.as_os_str().as_bytes().into()
    }

    fn describe(&self) -> String {
        "path".into()
    }
}

impl Syntax<Option<PathBuf>> for Path {
    fn parse(&self, text: &[u8]) -> Result<Option<PathBuf>, Invalid> {
        Ok((!text.is_empty()).then(|| OsStr::from_bytes(text).into()))
    }

    fn show(&self, value: &Option<PathBuf>) -> Vec<u8> {
        value.as_ref().map(|path| self.show(path)).unwrap_or_default()
    }

    fn describe(&self) -> String {
        "path".into()
    }
}

/// A name inside `dir`. It holds the error message for a value that is a path.
pub(crate) struct FileName(pub &'static str);

impl Syntax<String> for FileName {
    fn parse(&self, text: &[u8]) -> Result<String, Invalid> {
        match utf8(text)? {
            "" | "." | ".." => Err(Invalid::Because(self.0)),
            name if name.contains(['/', '\\', '\0']) => Err(Invalid::Because(self.0)),
            name => Ok(name.into()),
        }
    }

    fn show(&self, value: &String) -> Vec<u8> {
        Text.show(value)
    }

    fn describe(&self) -> String {
        "file name".into()
    }
}
