//! What a connection remembers between requests, and the commands that change it.

mod basics;
mod handshake;
pub mod transaction;

use std::sync::Arc;

use darter_commands::Error;
use darter_config::Settings;

use crate::blocking::{GIVE_UP, Waiter};
use crate::client::Caller;
use crate::round::Hold;
use crate::table::{Family, Row};
use crate::watch::Watch;

pub const FAMILY: Family = &[
    ("connection", basics::COMMANDS),
    ("connection", handshake::COMMANDS),
    ("transactions", transaction::COMMANDS),
];

pub struct Session {
    /// Commands read and change the copy in their [`crate::call::Call`].
    pub caller: Caller,
    pub authenticated: bool,
    pub name: Box<[u8]>,
    pub transaction: Option<Box<transaction::Transaction>>,
    pub watch: Option<Box<Watch>>,
    pub blocked: Option<Arc<Waiter>>,
    /// Held from when a request that may block on several shards, or change the libraries, is read.
    pub spanning: Option<Hold>,
    /// An error that waits for the replies before it.
    pub refusal: Option<Error>,
}

impl Session {
    pub fn new(caller: Caller, settings: &Settings) -> Self {
        Session {
            caller,
            authenticated: settings.requirepass.is_empty(),
            name: Box::default(),
            transaction: None,
            watch: None,
            blocked: None,
            spanning: None,
            refusal: None,
        }
    }

    /// The errands that remove what the session has left in the shards.
    pub fn farewells(&self) -> impl Iterator<Item = &'static Row> + use<> {
        self.blocked.is_some().then_some(&GIVE_UP).into_iter()
    }
}
