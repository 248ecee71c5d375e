//! Access control: users, what each may do, and the guards in front of them.
//!
//! Users are published state. A caller carries only the number of its user, so a request of the
//! all-powerful default user costs one comparison.

mod commands;
mod denials;
mod enforce;
mod file;
pub mod guards;
mod redact;
mod selector;
#[cfg(test)]
mod tests;
mod user;
mod users;

use darter_config::Settings;

pub use denials::Reason;
pub use enforce::Context;
pub use file::FileError;
pub use redact::redact;
pub use users::{Login, Users, follow_requirepass};

use crate::Platform;
use crate::published::Published;
use crate::table::Family;

pub const FAMILY: Family = &[("server", commands::COMMANDS)];

pub struct Acl {
    pub users: Published<Users>,
    pub denials: denials::Denials,
    http_warning: guards::Throttle,
}

impl Acl {
    pub fn new(settings: &Settings, platform: &dyn Platform) -> Result<Self, FileError> {
        let users = Published::new(file::users_at_start(settings, platform)?);
        Ok(Acl { users, denials: Default::default(), http_warning: Default::default() })
    }
}
