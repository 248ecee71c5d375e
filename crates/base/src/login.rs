//! Which user a connection is logged in as.

/// The id of an ACL user. It is never reused, even for a later user of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Login(u64);

impl Login {
    /// The login of the server's own work, such as replaying a log or a primary's stream. No ACL
    /// rule applies to it, and it calls commands by their original names.
    pub const EXEMPT: Login = Login(0);
    pub const DEFAULT: Login = Login(1);

    pub fn next(self) -> Login {
        Login(self.0 + 1)
    }
}

impl Default for Login {
    fn default() -> Self {
        Login::DEFAULT
    }
}
