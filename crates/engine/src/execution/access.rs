//! Applies users' rules to requests and logins, and records what they deny.

use darter_acl::{AccessError, Attempt, Forbidden, Origin, Reason};
use darter_base::{Caller, Client};
use darter_commands::Result;
use darter_resp::Args;

use super::core::Core;
use super::row::Row;

impl Core {
    /// Checks a command that is about to run outside a transaction, or to be queued in one.
    #[inline]
    pub fn authorize(
        &self,
        caller: &Caller,
        row: &'static Row,
        request: Args,
        origin: Origin,
    ) -> Result {
        if self.users.is_unrestricted(caller.login) {
            return Ok(());
        }
        self.judge(caller, row, request, origin).map_err(match origin {
            Origin::Script => AccessError::InScript,
            _ => AccessError::Request,
        })?;
        // Redis finds this out as SORT runs, so it does not spoil a transaction.
        if origin == Origin::Transaction {
            Ok(())
        } else {
            self.judge_key_patterns(caller, row, request)
        }
    }

    /// Checks a command as EXEC comes to it.
    #[inline]
    pub fn authorize_queued(&self, caller: &Caller, row: &'static Row, request: Args) -> Result {
        if self.users.is_unrestricted(caller.login) {
            return Ok(());
        }
        self.judge(caller, row, request, Origin::Transaction).map_err(AccessError::SinceQueued)?;
        self.judge_key_patterns(caller, row, request)
    }

    #[inline(never)]
    fn judge(
        &self,
        caller: &Caller,
        row: &'static Row,
        request: Args,
        origin: Origin,
    ) -> Result<(), Forbidden> {
        let Err(denial) = self.users.judge(caller.login, row.command(), request) else {
            return Ok(());
        };
        let user = self.users.name_of(caller.login);
        let (forbidden, object) = denial.explain(user, row.command(), request);
        self.log_denial(caller, denial.reason, origin, user, object);
        Err(forbidden)
    }

    #[inline(never)]
    fn judge_key_patterns(&self, caller: &Caller, row: &'static Row, request: Args) -> Result {
        Ok(self.users.judge_key_patterns(caller.login, row.command(), request)?)
    }

    #[cold]
    pub fn log_denial(
        &self,
        caller: &Caller,
        reason: Reason,
        origin: Origin,
        user: &[u8],
        object: &[u8],
    ) {
        let counter = match reason {
            Reason::Auth => &self.stats.denied_logins,
            Reason::Command => &self.stats.denied_commands,
            Reason::Key => &self.stats.denied_keys,
            Reason::Channel => &self.stats.denied_channels,
        };
        counter.add(1);
        let mut client = String::new();
        self.describe_client(&caller.client, &mut client);
        client.truncate(client.trim_end().len());
        let attempt = Attempt::new(reason, origin, user, object);
        self.server.acl.denials.record(attempt, client, self.clock, self.settings.acllog_max_len);
    }

    /// Appends a client's line of CLIENT LIST.
    pub fn describe_client(&self, client: &Client, text: &mut String) {
        let user = self.users.name_of(client.profile().login);
        let last = self.server.table.by_id(client.activity.last_command.get() as usize);
        client.describe(self.clock, user, last.map_or("NULL", |row| row.spec.name), text);
    }
}
