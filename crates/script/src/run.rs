//! The Rust-side state of an interpreter's current run.

use std::cell::{Cell, RefCell};

use darter_resp::{Protocol, Reply, Request};

use crate::function::Registration;
use crate::json_settings::JsonSettings;
use crate::random::Random;

/// What native functions share. The last four fields are kept from one run to the next.
#[derive(Default)]
pub struct Run {
    /// The protocol in which `redis.call` is answered.
    pub protocol: Cell<Protocol>,
    pub killed: Cell<bool>,
    /// Native work done since the host was last polled.
    pub steps: Cell<usize>,
    /// How much of the host's buffers has been counted against the memory limit.
    pub buffered_bytes: Cell<usize>,
    /// The size of its write log entries when room for them was last checked.
    pub logged_bytes: Cell<usize>,
    /// Whether the script has stopped the collector or changed its settings.
    pub collector_changed: Cell<bool>,
    /// The chunk and line at which the script failed.
    pub failed_at: Cell<Option<(Vec<u8>, i32)>>,
    /// Present while a library loads.
    pub registration: RefCell<Option<Registration>>,
    pub random: Random,
    pub json: JsonSettings,
    /// The buffers of `redis.call`.
    pub request: RefCell<Request>,
    pub reply: RefCell<Reply>,
}
