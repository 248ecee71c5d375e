//! All of a server's users, and who a connection is logged in as.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;

use darter_config::Settings;

use super::user::User;
use crate::Veto;
use crate::call::Call;

/// Names a user for as long as it exists, and never a later one of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Login(u64);

impl Login {
    /// The server's own work, such as replaying a log or a primary's stream. No rule applies to it,
    /// and it calls commands by their original names.
    pub const EXEMPT: Login = Login(0);
    pub const DEFAULT: Login = Login(1);
}

impl Default for Login {
    fn default() -> Self {
        Login::DEFAULT
    }
}

#[derive(Clone, Debug)]
pub struct Users {
    by_login: BTreeMap<Login, Arc<User>>,
    by_name: BTreeMap<Box<[u8]>, Login>,
    last_login: Login,
    /// The last login whose requests need no check: the default user's while it may do anything.
    last_unrestricted: Login,
}

impl Users {
    pub const DEFAULT_NAME: &[u8] = b"default";

    /// The default user alone, who may do anything.
    pub fn new(settings: &Settings) -> Self {
        let mut users = Users {
            by_login: BTreeMap::new(),
            by_name: BTreeMap::new(),
            last_login: Login::EXEMPT,
            last_unrestricted: Login::EXEMPT,
        };
        users.put(Users::initial_default(settings));
        users
    }

    pub fn initial_default(settings: &Settings) -> User {
        let channels = settings.acl_pubsub_default;
        let mut user = User::new(Users::DEFAULT_NAME, channels);
        let rules = ["on", "~*", "&*", "+@all"].map(str::as_bytes);
        user.apply_all(rules, channels).expect("these rules are valid");
        user.require_password(&settings.requirepass);
        user
    }

    #[inline]
    pub fn is_unrestricted(&self, login: Login) -> bool {
        login <= self.last_unrestricted
    }

    /// Whether a connection is the default user without logging in.
    pub fn is_open(&self) -> bool {
        let user = self.default_user();
        user.is_enabled() && user.takes_any_password()
    }

    pub fn default_user(&self) -> &User {
        &self.by_login[&Login::DEFAULT]
    }

    pub fn get(&self, login: Login) -> Option<&User> {
        self.by_login.get(&login).map(|user| &**user)
    }

    pub fn named(&self, name: &[u8]) -> Option<(Login, &User)> {
        let login = *self.by_name.get(name)?;
        Some((login, self.get(login)?))
    }

    pub fn name_of(&self, login: Login) -> &[u8] {
        let absent: &[u8] = if login == Login::EXEMPT { b"(superuser)" } else { b"(deleted)" };
        self.get(login).map_or(absent, |user| &user.name)
    }

    /// In the order of their names.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &User> {
        self.by_name.values().map(|login| &*self.by_login[login])
    }

    /// The login that a name and a password give. An unknown name takes as long as a known one.
    pub fn authenticate(&self, name: &[u8], password: &[u8]) -> Option<Login> {
        let found = self.named(name);
        let is_accepted = found.map_or(self.default_user(), |(_, user)| user).accepts(password);
        found.filter(|_| std::hint::black_box(is_accepted)).map(|(login, _)| login)
    }

    /// Adds a user, or replaces the one of the same name, whose connections stay logged in.
    pub fn put(&mut self, user: User) {
        let login = *self.by_name.entry(user.name.clone()).or_insert_with(|| {
            self.last_login.0 += 1;
            self.last_login
        });
        if login == Login::DEFAULT {
            let is_unrestricted = user.selectors[0].is_unrestricted();
            self.last_unrestricted = if is_unrestricted { Login::DEFAULT } else { Login::EXEMPT };
        }
        self.by_login.insert(login, Arc::new(user));
    }

    /// Returns whether there was such a user. The default user stays.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        name != Users::DEFAULT_NAME
            && self.by_name.remove(name).and_then(|login| self.by_login.remove(&login)).is_some()
    }

    /// The `user` lines for CONFIG REWRITE. A default user that `requirepass` alone describes is
    /// left out, so that editing that setting in the file goes on working.
    pub fn config_lines(&self, settings: &Settings) -> Vec<Vec<Vec<u8>>> {
        let initial = Users::initial_default(settings);
        let stated = self.iter().filter(|user| settings.aclfile.is_none() && **user != initial);
        stated.map(User::words).collect()
    }
}

/// Gives the default user a changed `requirepass`.
pub fn follow_requirepass(call: &mut Call, old: &Settings, new: &Settings) -> Result<(), Veto> {
    if old.requirepass != new.requirepass {
        let Ok(()) = call.core.server.acl.users.update(|users| {
            let mut user = users.default_user().clone();
            user.require_password(&new.requirepass);
            users.put(user);
            Ok::<_, Infallible>(())
        });
    }
    Ok(())
}
