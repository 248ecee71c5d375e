//! Applies users' rules: to requests, to logins, and to connections when the rules change.

use darter_commands::{Mistake, echo, sort_pattern_option};

use super::selector::Denial;
use super::{Login, Reason, Users};
use crate::client::Caller;
use crate::core::Core;
use crate::prelude::*;
use crate::pubsub::Topic;
use crate::table::Row;

/// Where a command comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Context {
    TopLevel,
    Transaction,
    Script,
}

/// It displays without an error code, since that depends on who was asking.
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
enum AccessError {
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

impl Mistake for AccessError {}

impl Users {
    /// Judges a whole request that fits its arity, and leaves no trace.
    pub fn judge(&self, login: Login, row: &Row, request: Args) -> Result<(), Denial> {
        match self.get(login) {
            _ if self.is_unrestricted(login) => Ok(()),
            Some(user) => user.judge(row, request),
            None => Err(Denial::COMMAND),
        }
    }
}

impl Core {
    /// Checks a command that is about to run outside a transaction, or to be queued in one.
    #[inline]
    pub fn authorize(&self, caller: &Caller, row: &Row, request: Args, context: Context) -> Result {
        if self.users.is_unrestricted(caller.login) {
            return Ok(());
        }
        self.check(caller, row, request, context).map_err(match context {
            Context::Script => AccessError::InScript,
            _ => AccessError::Request,
        })?;
        // Redis finds this out as SORT runs, so it does not spoil a transaction.
        if context == Context::Transaction { Ok(()) } else { self.check_sort(caller, row, request) }
    }

    /// Checks a command as EXEC comes to it.
    #[inline]
    pub fn authorize_queued(&self, caller: &Caller, row: &Row, request: Args) -> Result {
        if self.users.is_unrestricted(caller.login) {
            return Ok(());
        }
        self.check(caller, row, request, Context::Transaction).map_err(AccessError::SinceQueued)?;
        self.check_sort(caller, row, request)
    }

    #[inline(never)]
    fn check(
        &self,
        caller: &Caller,
        row: &Row,
        request: Args,
        context: Context,
    ) -> Result<(), Forbidden> {
        let Err(denial) = self.users.judge(caller.login, row, request) else { return Ok(()) };
        let user = self.users.name_of(caller.login);
        let (forbidden, object) = match denial.reason {
            Reason::Key => (Forbidden::Key, &request[denial.position]),
            Reason::Channel => (Forbidden::Channel, &request[denial.position]),
            _ => (Forbidden::Command(echo(user), row.spec.name), row.spec.name.as_bytes()),
        };
        self.log_denial(caller, (denial.reason, context), user, object);
        Err(forbidden)
    }

    /// SORT's patterns can name any key, so they need a selector that may read them all.
    #[inline(never)]
    fn check_sort(&self, caller: &Caller, row: &Row, request: Args) -> Result {
        let is_sort = matches!(row.spec.name, "sort" | "sort_ro");
        let Some(option) = is_sort.then(|| sort_pattern_option(request)).flatten() else {
            return Ok(());
        };
        let mut selectors = self.users.get(caller.login).into_iter().flat_map(|it| &it.selectors);
        let is_allowed = selectors.any(|it| it.reads_every_key() && it.judge(row, request).is_ok());
        if is_allowed { Ok(()) } else { Err(AccessError::SortPattern(option).into()) }
    }
}

impl Call<'_> {
    /// `command` is the one that asks, for ACL LOG.
    pub fn log_in(&mut self, command: &str, name: &[u8], password: &[u8]) -> Result {
        let Some(login) = self.core.users.authenticate(name, password) else {
            let context = if self.nested { Context::Transaction } else { Context::TopLevel };
            self.core.log_denial(&self.caller, (Reason::Auth, context), name, command.as_bytes());
            return Err(AccessError::WrongPassword.into());
        };
        self.caller.to_mut().login = login;
        self.session().authenticated = true;
        Ok(())
    }

    /// Checks a subscription as it takes its place in the order. Its channels may have been revoked
    /// since it was admitted, and then nothing would ever end it.
    pub fn authorize_subscription(&self, topic: Topic, mut names: Args) -> Result {
        let is_allowed = names.all(|name| self.may_listen(self.caller.login, topic, name));
        if is_allowed { Ok(()) } else { Err(AccessError::Request(Forbidden::Channel).into()) }
    }

    fn may_listen(&self, login: Login, topic: Topic, name: &[u8]) -> bool {
        let users = &self.core.users;
        users.is_unrestricted(login)
            || users.get(login).is_some_and(|it| it.allows_channel(topic, name))
    }

    /// Publishes a change, and closes the connections whose user is gone or has lost a channel that
    /// they listen to. It needs every shard.
    pub(super) fn change_users<R>(
        &mut self,
        change: impl FnOnce(&mut Users) -> Result<R>,
    ) -> Result<R> {
        let result = self.core.server.acl.users.update(change)?;
        self.core.refresh();
        let mut clients = self.core.server.clients.all();
        clients.retain(|client| {
            let login = client.profile().login;
            login != Login::EXEMPT && self.core.users.get(login).is_none()
        });
        let subscriptions = self.held.audiences().flat_map(|audience| audience.subscribers.iter());
        for (topic, name, client) in subscriptions {
            if !self.may_listen(client.profile().login, topic, name) {
                clients.push(client.clone());
            }
        }
        for client in clients {
            if !client.is_gone() {
                self.kill(&client);
            }
        }
        Ok(result)
    }
}
