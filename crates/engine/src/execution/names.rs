//! Finds a command by the name that it goes by.

use darter_base::Login;
use darter_commands::{Result, echo};
use darter_resp::Args;

use super::error::{unknown_command, unknown_subcommand};
use super::row::Row;
use super::server::Server;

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
    pub fn new(rows: &'static [Row], renames: &[(Vec<u8>, Vec<u8>)]) -> Result<Self, RenameError> {
        let mut list: Vec<(Box<[u8]>, &Row)> =
            rows.iter().map(|row| (row.spec.name.as_bytes().into(), row)).collect();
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

    /// The commands that have a name, in the order of the table.
    pub fn rows(&self) -> impl Iterator<Item = &'static Row> + use<> {
        let mut rows: Vec<_> = self.0.iter().flatten().map(|name| name.row).collect();
        rows.sort_by_key(|row| row.id);
        rows.into_iter()
    }

    /// Each renamed command's original name and its new one. A removed command is not among them.
    pub fn renames(&self) -> impl Iterator<Item = (&'static str, &[u8])> {
        let all = self.0.iter().flatten().map(|name| (name.row.spec.name, &*name.text));
        all.filter(|(original, new)| !new.eq_ignore_ascii_case(original.as_bytes()))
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

impl Server {
    /// Finds a command of a write log by either name. Even Redis mixes them, since it gives the
    /// original name to a command that it logs in place of another.
    #[inline]
    pub(crate) fn find_logged(&self, naming: Naming, request: Args) -> Result<&'static Row> {
        let (first, second) = match naming {
            Naming::Renamed => (&self.names, &self.table.names),
            Naming::Original => (&self.table.names, &self.names),
        };
        first.find(request).or_else(|error| second.find(request).or(Err(error)))
    }

    /// Whether a command has taken the original name of another, so that [`Naming`] matters.
    pub(crate) fn reuses_a_name(&self) -> bool {
        self.names.renames().any(|(_, new)| self.table.names.get(new).is_some())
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
        if login == Login::EXEMPT { &self.table.names } else { &self.names }
    }
}
