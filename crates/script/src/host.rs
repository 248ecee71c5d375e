//! What a running script needs from the server.

use darter_resp::{Args, Reply};

pub trait Host {
    /// Runs a command, whose name is the first argument, and writes one reply in `reply`'s protocol.
    fn call(&mut self, command: Args<'_>, reply: &mut Reply);

    /// The messages that the server has buffered for this run's commands and cannot free before the
    /// run ends. They count against the memory limit.
    fn buffered_bytes(&self) -> usize;

    /// The run's entries in the write log. They have a limit of their own, since a script that
    /// holds little may write much.
    fn logged_bytes(&self) -> usize {
        0
    }

    /// Whether the script's user may run a command.
    fn permission(&mut self, command: Args<'_>) -> Permission;

    /// Chooses where the writes of the rest of the run are sent.
    fn set_propagation(&mut self, propagation: Propagation);

    /// Called every few microseconds of running time, counted across runs. A kill cannot be caught.
    fn tick(&mut self) -> Tick;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tick {
    Continue,
    Kill,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Permission {
    Granted,
    Denied,
    UnknownCommand,
    WrongArity,
}

/// The choices of `redis.set_repl`, numbered as its constants are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Propagation {
    None = 0,
    Aof = 1,
    Replicas = 2,
    #[default]
    All = 3,
}
