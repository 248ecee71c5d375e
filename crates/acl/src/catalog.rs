//! The commands that rules can name.

use std::sync::Arc;

use darter_commands::spec::Spec;

/// A command or a subcommand.
#[derive(Clone, Copy)]
pub struct Command {
    /// The id of the command's row, counting from 1.
    pub id: usize,
    pub spec: &'static Spec,
}

/// Every command, by the name that it had before any renaming.
#[derive(Clone)]
pub struct Catalog(Arc<[Command]>);

impl FromIterator<Command> for Catalog {
    fn from_iter<I: IntoIterator<Item = Command>>(commands: I) -> Self {
        Catalog(commands.into_iter().collect())
    }
}

impl Catalog {
    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = Command> {
        self.0.iter().copied()
    }

    /// Takes a name in lower case, such as `get` or `config|get`.
    pub(crate) fn named(&self, name: &[u8]) -> Option<Command> {
        self.iter().find(|command| command.spec.name.as_bytes() == name)
    }

    pub(crate) fn subcommands(&self, parent: Command) -> impl Iterator<Item = Command> {
        self.iter().filter(move |command| {
            command.spec.name.split_once('|').is_some_and(|(name, _)| name == parent.spec.name)
        })
    }
}
