//! CLIENT.

mod error;
pub mod others;
pub mod own;
pub mod pause;
pub mod tracking;

use crate::prelude::*;

/// The row of a CLIENT subcommand.
const fn subcommand(name: &'static str, arity: i32) -> Spec {
    Spec::new(name, arity)
        .flags(&[NoScript, Loading, Stale, KeepsCaching])
        .acl(&[Category::Connection])
}

const fn admin_subcommand(name: &'static str, arity: i32) -> Spec {
    subcommand(name, arity).also(&[Admin])
}
