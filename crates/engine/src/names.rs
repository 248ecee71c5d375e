//! Finds a command by the name that it goes by.

use std::sync::LazyLock;

use darter_commands::{Result, echo};
use darter_resp::Args;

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

type Name = (Box<[u8]>, &'static Row);

impl Names {
    pub const SLOTS: usize = 2048;

    /// `renames` are the `rename-command` lines, applied in order. An empty name removes a command.
    pub fn new(renames: &[(Vec<u8>, Vec<u8>)]) -> Result<Self, RenameError> {
        let mut list: Vec<Name> =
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
        for name in list {
            let slot = names.slot(&name.0);
            names.0[slot] = Some(name);
        }
        Ok(names)
    }

    /// The names before any renaming, which ACL rules and the write log use.
    pub fn original() -> &'static Names {
        static ORIGINAL: LazyLock<Names> =
            LazyLock::new(|| Names::new(&[]).expect("nothing is renamed"));
        &ORIGINAL
    }

    /// The commands that have a name, in the order of the table.
    pub fn rows(&self) -> impl Iterator<Item = &'static Row> + use<> {
        let mut rows: Vec<_> = self.0.iter().flatten().map(|(_, row)| *row).collect();
        rows.sort_by_key(|row| row.id);
        rows.into_iter()
    }

    /// Takes a subcommand too, as in `config|get`.
    pub fn get_in_full(&self, name: &[u8]) -> Option<&'static Row> {
        let mut words = name.split(|byte| *byte == b'|');
        let command = self.get(words.next()?)?;
        words.try_fold(command, subcommand)
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<&'static Row> {
        self.0[self.slot(name)].as_ref().map(|(_, row)| *row)
    }

    /// The row of the command or subcommand that a request names.
    #[inline]
    pub fn find(&self, request: Args) -> Result<&'static Row> {
        let row = self.get(&request[0]).ok_or_else(|| unknown_command(request))?;
        if row.subcommands.is_empty() || request.len() == 1 {
            return Ok(row);
        }
        subcommand(row, &request[1]).ok_or_else(|| unknown_subcommand(request))
    }

    /// The slot that holds `name`, or the empty one where it would go.
    #[inline]
    fn slot(&self, name: &[u8]) -> usize {
        let mix = |hash: usize, byte: &u8| hash.wrapping_mul(33) ^ usize::from(byte | 0x20);
        let mut slot = name.iter().take(32).fold(0, mix) % Names::SLOTS;
        while self.0[slot].as_ref().is_some_and(|(known, _)| !known.eq_ignore_ascii_case(name)) {
            slot = (slot + 1) % Names::SLOTS;
        }
        slot
    }
}

fn subcommand(command: &'static Row, word: &[u8]) -> Option<&'static Row> {
    command.subcommands.iter().find(|row| row.word().as_bytes().eq_ignore_ascii_case(word))
}

impl Server {
    /// The names that a caller knows the commands by.
    #[inline]
    pub(crate) fn names_for(&self, login: Login) -> &Names {
        if login == Login::EXEMPT { Names::original() } else { &self.names }
    }
}
