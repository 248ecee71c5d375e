//! The `#!lua` line that may open a script and must open a library, and the flags it can carry.

use darter_resp::split_words;

use crate::load_error::LoadError;

/// What a script or a function declares about itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flag {
    NoWrites,
    AllowOom,
    AllowStale,
    NoCluster,
    AllowCrossSlotKeys,
}

impl Flag {
    pub(crate) const ALL: [Self; 5] = [
        Self::NoWrites,
        Self::AllowOom,
        Self::AllowStale,
        Self::NoCluster,
        Self::AllowCrossSlotKeys,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::NoWrites => "no-writes",
            Self::AllowOom => "allow-oom",
            Self::AllowStale => "allow-stale",
            Self::NoCluster => "no-cluster",
            Self::AllowCrossSlotKeys => "allow-cross-slot-keys",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(u8);

impl Flags {
    pub fn has(self, flag: Flag) -> bool {
        self.0 & 1 << flag as u8 != 0
    }

    pub fn iter(self) -> impl Iterator<Item = Flag> {
        Flag::ALL.into_iter().filter(move |&flag| self.has(flag))
    }

    pub(crate) fn insert(&mut self, flag: Flag) {
        self.0 |= 1 << flag as u8;
    }
}

/// The source after its shebang. The line break stays, so that lines keep their numbers.
pub fn body(source: &[u8]) -> &[u8] {
    first_line(source).map_or(source, |line| &source[line.len()..])
}

fn first_line(source: &[u8]) -> Option<&[u8]> {
    source.starts_with(b"#!").then(|| Some(&source[..memchr::memchr(b'\n', source)?]))?
}

/// A script's flags, if it has a shebang.
pub fn script_flags(source: &[u8]) -> Result<Option<Flags>, LoadError> {
    if !source.starts_with(b"#!") {
        return Ok(None);
    }
    let line = first_line(source).ok_or(LoadError::new("Invalid script shebang"))?;
    let words = split_words(line).ok_or(LoadError::new("Invalid engine in script shebang"))?;
    let mut words = words.args();
    match words.next().unwrap_or_default() {
        b"#!lua" => {}
        engine => {
            return Err(LoadError::with_detail("Unexpected engine in script shebang: ", engine));
        }
    }
    let mut flags = Flags::default();
    for option in words {
        let names = option.strip_prefix(b"flags=");
        let names =
            names.ok_or_else(|| LoadError::with_detail("Unknown lua shebang option: ", option))?;
        for name in names.split(|&byte| byte == b',').filter(|_| !names.is_empty()) {
            let flag = Flag::ALL.into_iter().find(|flag| flag.name().as_bytes() == name);
            flags.insert(flag.ok_or_else(|| {
                LoadError::with_detail("Unexpected flag in script shebang: ", name)
            })?);
        }
    }
    Ok(Some(flags))
}

/// The name that a library's shebang gives it.
pub fn library_name(source: &[u8]) -> Result<String, LoadError> {
    if !source.starts_with(b"#!") {
        return Err(LoadError::new("Missing library metadata"));
    }
    let words = first_line(source).and_then(split_words);
    let words = words.ok_or(LoadError::new("Invalid library metadata"))?;
    let mut words = words.args();
    let engine = words.next().and_then(|word| word.get(2..)).unwrap_or_default();
    let mut name = None;
    for option in words {
        let given =
            option.split_at_checked(5).filter(|(key, _)| key.eq_ignore_ascii_case(b"name="));
        let (_, given) = given
            .ok_or_else(|| LoadError::with_detail("Invalid metadata value given: ", option))?;
        if name.replace(given).is_some() {
            return Err(LoadError::new(
                "Invalid metadata value, name argument was given multiple times",
            ));
        }
    }
    let name = name.ok_or(LoadError::new("Library name was not given"))?;
    let name = identifier(name).ok_or(LoadError::new(BAD_NAME))?;
    if !engine.eq_ignore_ascii_case(b"lua") {
        return Err(LoadError::with_detail("Engine '", &[engine, b"' not found"].concat()));
    }
    Ok(name)
}

/// Redis gives this error for a function's name too.
pub const BAD_NAME: &str = "Library names can only contain letters, numbers, or underscores(_) and \
                            must be at least one character long";

/// The name of a library or a function, if it is a valid one.
pub fn identifier(name: &[u8]) -> Option<String> {
    let is_valid = name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
    (is_valid && !name.is_empty()).then(|| String::from_utf8_lossy(name).into_owned())
}
