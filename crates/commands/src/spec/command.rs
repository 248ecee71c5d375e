//! A row of the command table: a [`Spec`], and what the command does.

use darter_resp::{Args, Reply};

use super::Spec;
use crate::{Keyspace, Result};

/// Runs one command. The arguments start after its name, and their count fits its arity.
/// On an error, whatever it had written of the reply is dropped.
pub type Handler = fn(&mut Keyspace, Args, &mut Reply) -> Result;

/// One row of the command table.
#[derive(Clone, Copy)]
pub struct Command {
    pub spec: Spec,
    pub action: Action,
}

#[derive(Clone, Copy)]
pub enum Action {
    Run(Handler),
    /// Stands for the rows named `this|subcommand`.
    Subcommands,
    /// Lists its sibling subcommands, from their rows.
    Help,
}

impl Spec {
    pub const fn runs(self, handler: Handler) -> Command {
        Command { spec: self, action: Action::Run(handler) }
    }

    pub const fn has_subcommands(self) -> Command {
        Command { spec: self, action: Action::Subcommands }
    }

    pub const fn shows_help(self) -> Command {
        Command { spec: self, action: Action::Help }
    }
}
