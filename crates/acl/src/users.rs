//! All of a server's users.

use std::collections::BTreeMap;
use std::sync::Arc;

use darter_base::Login;
use darter_config::Settings;
use darter_resp::Args;

use crate::catalog::Catalog;
use crate::rule_error::BadRule;
use crate::selector::RuleContext;
use crate::user::User;

#[derive(Clone)]
pub struct Users {
    catalog: Catalog,
    by_login: BTreeMap<Login, Arc<User>>,
    by_name: BTreeMap<Box<[u8]>, Login>,
    last_login: Login,
    /// Logins up to this one need no check. It is the default user's while that user may do
    /// anything, and otherwise [`Login::EXEMPT`].
    last_unrestricted: Login,
}

impl Users {
    pub const DEFAULT_NAME: &[u8] = b"default";

    /// The default user alone, who may do anything.
    pub(crate) fn new(catalog: Catalog, settings: &Settings) -> Self {
        let mut users = Users {
            catalog,
            by_login: BTreeMap::new(),
            by_name: BTreeMap::new(),
            last_login: Login::EXEMPT,
            last_unrestricted: Login::EXEMPT,
        };
        users.put(users.initial_default(settings));
        users
    }

    pub(crate) fn rule_context(&self, settings: &Settings) -> RuleContext<'_> {
        RuleContext { catalog: &self.catalog, channels: settings.acl_pubsub_default }
    }

    /// Applies rules to a user, all of them or none, creating it if need be.
    pub fn set_user(
        &mut self,
        name: &[u8],
        rules: Args,
        settings: &Settings,
    ) -> Result<(), BadRule> {
        let (old, context) = (self.named(name), self.rule_context(settings));
        let mut user = old.map_or_else(|| User::new(name, context), |(_, user)| user.clone());
        user.apply_all(rules, context)?;
        self.put(user);
        Ok(())
    }

    /// Makes this the default user's only password, as `requirepass` does.
    pub fn require_password(&mut self, password: &[u8]) {
        let mut user = self.default_user().clone();
        user.require_password(password);
        self.put(user);
    }

    pub(crate) fn initial_default(&self, settings: &Settings) -> User {
        let context = self.rule_context(settings);
        let mut user = User::new(Users::DEFAULT_NAME, context);
        let rules = ["on", "~*", "&*", "+@all"].map(str::as_bytes);
        user.apply_all(rules, context).expect("these rules are valid");
        user.require_password(&settings.requirepass);
        user
    }

    #[inline]
    pub fn is_unrestricted(&self, login: Login) -> bool {
        login <= self.last_unrestricted
    }

    /// Whether a new connection is logged in as the default user without AUTH.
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
    pub(crate) fn put(&mut self, user: User) {
        let login = *self.by_name.entry(user.name.clone()).or_insert_with(|| {
            self.last_login = self.last_login.next();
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
        let initial = self.initial_default(settings);
        let stated = self.iter().filter(|user| settings.aclfile.is_none() && **user != initial);
        stated.map(User::words).collect()
    }
}
