//! Access control: users, what each may do, and the guards in front of them.
//!
//! Users are published state. A caller carries only the id of its user, so a request of the
//! unrestricted default user costs one comparison.

#![forbid(unsafe_code)]

mod catalog;
mod denials;
mod enforce;
mod file;
mod guards;
mod rule_error;
mod selector;
mod user;
mod users;

use darter_base::{Platform, Published};
use darter_config::Settings;

pub use self::catalog::{Catalog, Command};
pub use self::denials::{Attempt, Denials, Origin, Reason};
pub use self::enforce::{AccessError, Forbidden};
pub use self::file::{FileError, LineError, check_name};
pub use self::guards::{DENIED, HttpWarning, is_http, protected_mode_denies};
pub use self::rule_error::{BadRule, RuleError};
pub use self::selector::{Denial, Selector};
pub use self::user::User;
pub use self::users::Users;

pub struct Acl {
    pub users: Published<Users>,
    pub denials: Denials,
    pub http_warning: HttpWarning,
}

impl Acl {
    pub fn new(
        catalog: Catalog,
        settings: &Settings,
        platform: &dyn Platform,
    ) -> Result<Self, FileError> {
        Ok(Acl {
            users: Published::new(Users::at_start(catalog, settings, platform)?),
            denials: Denials::default(),
            http_warning: HttpWarning::default(),
        })
    }
}
