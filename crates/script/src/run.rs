//! The state of the running script, and the limits that native functions share with Lua code.

use std::cell::{Cell, RefCell};

use darter_resp::{Protocol, Reply, Request};

use crate::host::Tick;
use crate::library::Registration;
use crate::lua::{Fallible, Lua, Raised};
use crate::stdlib::Random;

/// Steps of native work between two polls of the host. A step is about a byte or a value.
const STEPS_PER_POLL: usize = 10_000;

pub const KILLED: &str = "Script killed by user with SCRIPT KILL...";
pub const OUT_OF_MEMORY: &[u8] = b"not enough memory";

/// What native functions know of the run they are part of.
#[derive(Default)]
pub struct Run {
    /// The protocol in which `redis.call` is answered.
    pub protocol: Cell<Protocol>,
    pub killed: Cell<bool>,
    /// Whether the script has stopped the collector or changed its pace.
    pub collector_changed: Cell<bool>,
    /// The chunk and line at which the script failed.
    pub failed_at: Cell<Option<(Vec<u8>, i32)>>,
    /// Present while a library loads.
    pub registration: RefCell<Option<Registration>>,
    pub random: Random,
    /// The last command and its reply, kept for their memory.
    pub request: RefCell<Request>,
    pub reply: RefCell<Reply>,
    steps: Cell<usize>,
}

impl Lua<'_> {
    /// Asks the host whether to go on. Once it has said no, every poll fails.
    pub fn poll_host(self) -> Fallible {
        if !self.run().killed.get() && self.with_host(|host| host.tick()) == Tick::Kill {
            self.run().killed.set(true);
        }
        self.check_alive()
    }

    pub fn check_alive(self) -> Fallible {
        if self.run().killed.get() { Err(self.fail(KILLED)) } else { Ok(()) }
    }

    /// Accounts for native work, which the instruction hook cannot see.
    pub fn spend(self, steps: usize) -> Fallible {
        let steps = self.run().steps.get().saturating_add(steps);
        if steps < STEPS_PER_POLL {
            self.run().steps.set(steps);
            return Ok(());
        }
        self.run().steps.set(0);
        self.check_room(0)?;
        self.poll_host()
    }

    /// Fails unless `bytes` more would stay within the memory limit.
    pub fn check_room(self, bytes: usize) -> Fallible {
        if self.used_bytes().saturating_add(bytes) > self.limit_bytes() {
            return Err(self.raise(OUT_OF_MEMORY));
        }
        Ok(())
    }

    /// Adds to a string under construction, within the limits on memory and time.
    pub fn append(self, text: &mut Vec<u8>, bytes: &[u8]) -> Fallible {
        self.check_room(text.len() + bytes.len())?;
        text.extend_from_slice(bytes);
        self.spend(bytes.len())
    }

    /// Pushes a string whose size the script chose.
    pub fn push_checked(self, bytes: &[u8]) -> Fallible {
        self.check_room(bytes.len())?;
        self.push_bytes(bytes);
        self.spend(bytes.len() + 1)
    }

    /// Pushes `{err = text}`.
    pub fn push_error(self, text: &[u8]) {
        self.push_table(0, 1);
        self.set_text("err", text);
    }

    /// Raises an error table, as the functions of `redis` do.
    pub fn fail(self, message: &str) -> Raised {
        self.push_error(format!("ERR {message}").as_bytes());
        self.raise_top()
    }
}
