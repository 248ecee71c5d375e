//! The limits on time and memory, as native functions observe them.

use super::heap::Charge;
use super::{Buffer, Fallible, Lua, Raised};
use crate::host::Tick;

/// Steps of native work between two polls of the host. A step is about a byte or a value.
const STEPS_PER_POLL: usize = 10_000;

pub const KILLED: &str = "Script killed by user with SCRIPT KILL...";

impl<'call> Lua<'call> {
    /// Asks the host whether to go on. Once it has said no, every poll fails.
    pub fn poll_host(&self) -> Fallible {
        if !self.run().killed.get() && self.with_host(|host| host.tick()) == Tick::Kill {
            self.run().killed.set(true);
        }
        self.check_not_killed()
    }

    #[inline]
    pub fn check_not_killed(&self) -> Fallible {
        if self.run().killed.get() { Err(Raised::reply(KILLED)) } else { Ok(()) }
    }

    /// Returns whether the run was killed, and readies the interpreter for the next.
    pub fn take_killed(&self) -> bool {
        let killed = self.run().killed.take();
        if killed {
            self.reset_hook();
        }
        killed
    }

    /// Counts native work, which the instruction hook cannot see, and polls the host now and then.
    #[inline]
    pub fn count_steps(&self, steps: usize) -> Fallible {
        let steps = self.run().steps.get().saturating_add(steps);
        if steps < STEPS_PER_POLL {
            self.run().steps.set(steps);
            return Ok(());
        }
        self.run().steps.set(0);
        self.poll_host()
    }

    /// Counts memory that is about to be allocated for the script outside its heap.
    #[inline]
    pub fn charge(&self, bytes: usize) -> Fallible<Charge<'call>> {
        self.heap().charge(bytes).ok_or_else(Raised::out_of_memory)
    }

    pub fn buffer(&self) -> Buffer<'call> {
        Buffer::new(self.heap())
    }

    /// Extends a buffer, and counts the work.
    #[inline]
    pub fn append(&self, buffer: &mut Buffer<'_>, bytes: &[u8]) -> Fallible {
        buffer.extend(bytes)?;
        self.count_steps(bytes.len())
    }

    /// Pushes a string whose size the script chose, and counts the work.
    #[inline]
    pub fn push_counted(&mut self, bytes: &[u8]) -> Fallible {
        self.push_bytes(bytes)?;
        self.count_steps(bytes.len() + 1)
    }
}
