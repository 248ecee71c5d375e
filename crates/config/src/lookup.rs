//! Listing the settings, and finding one by name.

use std::sync::LazyLock;

use crate::{Setting, inert, table};

impl Setting {
    /// Every setting, in the order of the manual.
    pub fn all() -> &'static [Setting] {
        static ALL: LazyLock<Vec<Setting>> =
            LazyLock::new(|| table::rows().into_iter().chain(inert::rows()).collect());
        &ALL
    }

    /// The setting with this name or alias, in any letter case.
    pub fn named(name: &[u8]) -> Option<&'static Setting> {
        Self::all().iter().find(|setting| {
            setting.names().any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
        })
    }
}
