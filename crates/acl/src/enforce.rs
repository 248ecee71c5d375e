//! Checks requests against their users' rules.

use darter_base::Login;
use darter_commands::spec::ChannelUse;
use darter_commands::{ClientError, echo};
use darter_resp::Args;

use crate::catalog::Command;
use crate::denials::Reason;
use crate::selector::Denial;
use crate::users::Users;

/// The text has no error code, since the code depends on where the command came from.
#[derive(Debug, thiserror::Error)]
pub enum Forbidden {
    #[error("User {0} has no permissions to run the '{1}' command")]
    Command(String, &'static str),
    #[error("No permissions to access a key")]
    Key,
    #[error("No permissions to access a channel")]
    Channel,
}

#[derive(Debug, thiserror::Error)]
pub enum AccessError {
    #[error("NOPERM {0}")]
    Request(Forbidden),
    #[error("ERR ACL failure in script: {0}")]
    InScript(Forbidden),
    #[error(
        "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC \
         call. This command is no longer allowed for the following reason: no permission to {}",
        match .0 {
            Forbidden::Command(..) => "execute the command or subcommand",
            Forbidden::Key => "touch the specified keys",
            Forbidden::Channel => "access one of the channels used as arguments",
        }
    )]
    SinceQueued(Forbidden),
    #[error("ERR {0} option of SORT denied due to insufficient ACL permissions.")]
    SortPattern(&'static str),
    #[error("WRONGPASS invalid username-password pair or user is disabled.")]
    WrongPassword,
}

impl ClientError for AccessError {}

impl Denial {
    /// What to tell `user`, and the command, key or channel that it is about.
    pub fn explain<'a>(
        self,
        user: &[u8],
        command: Command,
        request: Args<'a>,
    ) -> (Forbidden, &'a [u8]) {
        let (name, argument) = (command.spec.name, request.get(self.position).unwrap_or_default());
        match self.reason {
            Reason::Key => (Forbidden::Key, argument),
            Reason::Channel => (Forbidden::Channel, argument),
            _ => (Forbidden::Command(echo(user), name), name.as_bytes()),
        }
    }
}

impl Users {
    /// Checks a whole request whose arity is right. A denial is neither logged nor counted.
    pub fn judge(&self, login: Login, command: Command, request: Args) -> Result<(), Denial> {
        match self.get(login) {
            _ if self.is_unrestricted(login) => Ok(()),
            Some(user) => user.judge(command, request),
            None => Err(Denial::COMMAND),
        }
    }

    /// Patterns such as SORT's can name any key, so they need a selector that may read them all.
    pub fn judge_key_patterns(
        &self,
        login: Login,
        command: Command,
        request: Args,
    ) -> Result<(), AccessError> {
        let Some(option) = command.spec.key_patterns.and_then(|find| find(request)) else {
            return Ok(());
        };
        let mut selectors = self.get(login).into_iter().flat_map(|it| &it.selectors);
        let is_allowed =
            selectors.any(|it| it.reads_every_key() && it.judge(command, request).is_ok());
        if is_allowed { Ok(()) } else { Err(AccessError::SortPattern(option)) }
    }

    pub fn may_listen(&self, login: Login, usage: ChannelUse, name: &[u8]) -> bool {
        self.is_unrestricted(login)
            || self.get(login).is_some_and(|it| it.allows_channel(usage, name))
    }
}
