//! Finds a command by the name that it goes by.

use std::sync::{Arc, LazyLock};

use darter_commands::{Result, echo};
use darter_resp::{Args, Frame, Reply};

use crate::Server;
use crate::acl::Login;
use crate::error::{unknown_command, unknown_subcommand};
use crate::table::{self, Row};

/// It quotes only the old name, since the new one is often a secret.
#[derive(Debug, thiserror::Error)]
pub enum RenameError {
    #[error("rename-command: there is no command '{0}'")]
    Unknown(String),
    #[error("rename-command: the new name of '{0}' belongs to another command")]
    Taken(String),
}

/// The names that a server's commands go by, in an open-addressed table.
pub struct Names(Box<[Option<Name>; Names::SLOTS]>);

struct Name {
    text: Box<[u8]>,
    print: Fingerprint,
    /// Whether it is short and all letters, so that only it has its fingerprint.
    is_plain: bool,
    row: &'static Row,
}

impl Names {
    pub const SLOTS: usize = 2048;

    /// `renames` are the `rename-command` lines, applied in order. An empty name removes a command.
    pub fn new(renames: &[(Vec<u8>, Vec<u8>)]) -> Result<Self, RenameError> {
        let mut list: Vec<(Box<[u8]>, &Row)> =
            table::rows().iter().map(|row| (row.spec.name.as_bytes().into(), row)).collect();
        for (old, new) in renames {
            let place = list.iter().position(|(name, _)| name.eq_ignore_ascii_case(old));
            let (_, row) = list.remove(place.ok_or_else(|| RenameError::Unknown(echo(old)))?);
            if list.iter().any(|(name, _)| name.eq_ignore_ascii_case(new)) {
                return Err(RenameError::Taken(echo(old)));
            }
            list.extend((!new.is_empty()).then(|| (new[..].into(), row)));
        }
        let mut names = Names(Box::new([const { None }; Names::SLOTS]));
        for (text, row) in list {
            let is_plain =
                text.len() <= Fingerprint::WHOLE && text.iter().all(u8::is_ascii_alphabetic);
            let (slot, print) = (names.slot(&text), Fingerprint::of(&text));
            names.0[slot] = Some(Name { text, print, is_plain, row });
        }
        Ok(names)
    }

    /// The names before any renaming, which ACL rules use.
    pub fn original() -> &'static Names {
        static ORIGINAL: LazyLock<Names> =
            LazyLock::new(|| Names::new(&[]).expect("nothing is renamed"));
        &ORIGINAL
    }

    /// The commands that have a name, in the order of the table.
    pub fn rows(&self) -> impl Iterator<Item = &'static Row> + use<> {
        let mut rows: Vec<_> = self.0.iter().flatten().map(|name| name.row).collect();
        rows.sort_by_key(|row| row.id);
        rows.into_iter()
    }

    /// Takes a subcommand too, as in `config|get`.
    pub fn get_in_full(&self, name: &[u8]) -> Option<&'static Row> {
        let mut words = name.split(|byte| *byte == b'|');
        let command = self.get(words.next()?)?;
        words.try_fold(command, subcommand)
    }

    #[inline(always)]
    pub fn get(&self, name: &[u8]) -> Option<&'static Row> {
        self.0[self.slot(name)].as_ref().map(|name| name.row)
    }

    /// The row of the command or subcommand that a request names.
    #[inline(always)]
    pub fn find(&self, request: Args) -> Result<&'static Row> {
        let row = self.get(&request[0]).ok_or_else(|| unknown_command(request))?;
        if row.subcommands.is_empty() || request.len() == 1 {
            return Ok(row);
        }
        subcommand(row, &request[1]).ok_or_else(|| unknown_subcommand(request))
    }

    /// The slot that holds `name`, or the empty one where it would go.
    #[inline(always)]
    fn slot(&self, name: &[u8]) -> usize {
        let print = Fingerprint::of(name);
        let mut slot = print.hash() % Names::SLOTS;
        while let Some(known) = &self.0[slot]
            && !(known.print == print && (known.is_plain || known.text.eq_ignore_ascii_case(name)))
        {
            slot = (slot + 1) % Names::SLOTS;
        }
        slot
    }
}

/// A name's length and its first and last bytes, without the bit that tells a letter's case.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Fingerprint(u64, usize);

impl Fingerprint {
    /// The longest name of which every byte is in it.
    const WHOLE: usize = 8;

    #[inline(always)]
    fn of(name: &[u8]) -> Self {
        let bytes = match *name {
            [] => [0; 8],
            [a] => [a, 0, 0, 0, 0, 0, 0, 0],
            [a, b] => [a, b, 0, 0, 0, 0, 0, 0],
            [a, b, c] => [a, b, c, 0, 0, 0, 0, 0],
            [a, b, c, d, ..] => {
                let [e, f, g, h] = *name.last_chunk().expect("it has four bytes");
                [a, b, c, d, e, f, g, h]
            }
        };
        Fingerprint(u64::from_le_bytes(bytes) & u64::from_le_bytes([!0x20; 8]), name.len())
    }

    #[inline(always)]
    fn hash(self) -> usize {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        ((self.0 ^ self.1 as u64).wrapping_mul(GOLDEN_RATIO) >> (64 - Names::SLOTS.ilog2()))
            as usize
    }
}

fn subcommand(command: &'static Row, word: &[u8]) -> Option<&'static Row> {
    command.subcommands.iter().find(|row| row.word().as_bytes().eq_ignore_ascii_case(word))
}

/// Which names a write log has for commands that are renamed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Naming {
    Renamed,
    /// As in the files of Darter's first release.
    Original,
}

/// The new names that the write log is written with, since Redis knows a command by no other.
#[derive(Clone, Debug, Default)]
pub struct Renames(Option<Arc<[Rename]>>);

#[derive(Debug)]
struct Rename {
    original: &'static str,
    new: Box<[u8]>,
}

impl Renames {
    /// A command that is removed keeps its original name.
    pub fn new(names: &Names) -> Self {
        let all = names.0.iter().flatten();
        let renamed = all.filter(|it| !it.text.eq_ignore_ascii_case(it.row.spec.name.as_bytes()));
        let list: Vec<_> =
            renamed.map(|it| Rename { original: it.row.spec.name, new: it.text.clone() }).collect();
        Renames((!list.is_empty()).then(|| list.into()))
    }

    pub fn name<'a>(&'a self, original: &'a [u8]) -> &'a [u8] {
        let found = self.iter().find(|it| it.original.as_bytes().eq_ignore_ascii_case(original));
        found.map_or(original, |it| &it.new)
    }

    /// Copies one encoded command, under its new name if it has one.
    #[inline]
    pub fn copy(&self, command: &[u8], out: &mut Reply) {
        let mut rest = command;
        if self.0.is_some()
            && let Ok(Frame::Array(len)) = Frame::read(&mut rest)
            && let Ok(Frame::Bulk(original)) = Frame::read(&mut rest)
        {
            out.array(len);
            out.bulk(self.name(original));
        }
        out.raw(rest);
    }

    /// Whether a command has taken the original name of another, so that [`Naming`] matters.
    pub fn reuse_a_name(&self) -> bool {
        self.iter().any(|it| Names::original().get(&it.new).is_some())
    }

    fn iter(&self) -> impl Iterator<Item = &Rename> {
        self.0.as_deref().unwrap_or_default().iter()
    }
}

impl Server {
    /// Finds a command of a write log by either name. Even Redis mixes them, since it gives the
    /// original name to a command that it logs in place of another.
    #[inline]
    pub(crate) fn find_logged(&self, naming: Naming, request: Args) -> Result<&'static Row> {
        let (first, second) = match naming {
            Naming::Renamed => (&self.names, Names::original()),
            Naming::Original => (Names::original(), &self.names),
        };
        first.find(request).or_else(|error| second.find(request).or(Err(error)))
    }

    /// Finds a command that a script calls.
    #[inline]
    pub(crate) fn find_called(&self, login: Login, request: Args) -> Result<&'static Row> {
        match login {
            Login::EXEMPT => self.find_logged(Naming::Renamed, request),
            _ => self.names.find(request),
        }
    }

    /// The names that a caller knows the commands by.
    #[inline]
    pub(crate) fn names_for(&self, login: Login) -> &Names {
        if login == Login::EXEMPT { Names::original() } else { &self.names }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_case_of_letters_is_ignored() {
        let name = |text: &[u8]| Names::original().get(text).map(|row| row.spec.name);
        assert_eq!(name(b"gEt"), Some("get"));
        assert_eq!(name(b"EVAL_RO"), Some("eval_ro"));
        for text in [&b"get "[..], b"get\0", b"eval\x7fro", b"zrangeXXscore", b""] {
            assert_eq!(name(text), None);
        }
    }
}
