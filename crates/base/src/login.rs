//! Which user a connection is logged in as.

/// Names a user for as long as it exists, and never a later one of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Login(u64);

impl Login {
    /// The server's own work, such as replaying a log or a primary's stream. No rule applies to it,
    /// and it calls commands by their original names.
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
