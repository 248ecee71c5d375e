//! Scripts and functions. docs/scripting.md says how they get their shards.

mod busy;
mod eval;
mod function;
mod libraries;
mod reach;
mod run;
mod scripts;
mod shared;
mod verb;

use std::sync::atomic::AtomicU64;
use std::sync::{Mutex, MutexGuard};

use darter_commands::Mistake;
use darter_commands::spec::Flag;
use darter_script::{LoadError, Vm};

pub use function::changes_libraries;
pub use shared::Generation;

use crate::prelude::*;
use crate::table::Family;

pub const FAMILY: Family = &[("scripting", eval::COMMANDS), ("scripting", function::COMMANDS)];

/// What all cores share.
#[derive(Default)]
pub struct Scripting {
    scripts: shared::Shared<scripts::Scripts>,
    /// Advances when a script is added, and tells which was least recently used.
    script_clock: AtomicU64,
    libraries: shared::Shared<libraries::Libraries>,
    pub busy: busy::BusyScripts,
}

impl Scripting {
    /// Changes whenever a call of a function that was routed earlier may need other shards.
    #[inline]
    pub fn routing_generation(&self) -> Generation {
        self.libraries.generation()
    }
}

/// What one core keeps to itself.
#[derive(Default)]
pub struct Runner {
    /// Missing until it is first needed, and while it runs.
    vm: Option<Box<Vm>>,
    scripts: scripts::Recent,
    functions: libraries::Recent,
}

impl Call<'_> {
    fn with_vm<R>(&mut self, body: impl FnOnce(&mut Vm, &mut Self) -> R) -> R {
        let (limit, core) = (self.core.settings.lua_memory_limit, &mut *self.core);
        let vm = core.runner.vm.take();
        let mut vm = vm.unwrap_or_else(|| Box::new(Vm::new(limit, core.effects.rng.u32(..))));
        vm.set_limit(limit);
        let result = body(&mut vm, self);
        self.core.runner.vm = Some(vm);
        result
    }
}

#[derive(Debug, thiserror::Error)]
enum ScriptError {
    #[error("NOSCRIPT No matching script. Please use EVAL.")]
    NoScript,
    #[error("ERR Function not found")]
    NoFunction,
    #[error("ERR Library not found")]
    NoLibrary,
    #[error("ERR Library {0} already exists")]
    LibraryExists(String),
    #[error("ERR Function {0} already exists")]
    FunctionExists(String),
    #[error("ERR Bad number of keys provided")]
    BadKeyCount,
    #[error("ERR Number of keys can't be negative")]
    NegativeKeyCount,
    #[error("ERR Number of keys can't be greater than number of args")]
    TooFewKeys,
    #[error("ERR SCRIPT FLUSH only support SYNC|ASYNC option")]
    ScriptFlushMode,
    #[error("ERR FUNCTION FLUSH only supports SYNC|ASYNC option")]
    FunctionFlushMode,
    #[error("ERR Use SCRIPT DEBUG YES/SYNC/NO")]
    DebugMode,
    #[error("ERR SCRIPT DEBUG YES and SYNC are not supported: there is no Lua debugger")]
    NoDebugger,
    #[error("ERR library name argument was not given")]
    NoLibraryPattern,
    #[error("ERR Can not execute a script with write flag using *_ro command.")]
    MayWrite,
    #[error("ERR Unknown Redis command called from script")]
    UnknownCommand,
    #[error("ERR Wrong number of args calling Redis command from script")]
    WrongArity,
    #[error("ERR This Redis command is not allowed from script")]
    NotAllowed,
    #[error("ERR Write commands are not allowed from read-only scripts.")]
    WriteInReadOnly,
    #[error("ERR Script attempted to access a key that it was not expected to. Try again.")]
    ShardNotHeld,
    #[error("ERR Script killed by user with SCRIPT KILL...")]
    Killed,
    #[error("BUSY Redis is busy running a script. You can only call {0} KILL or SHUTDOWN NOSAVE.")]
    Busy(&'static str),
    #[error("NOTBUSY No scripts in execution right now.")]
    NotBusy,
    #[error(
        "UNKILLABLE Sorry the script already executed write commands against the dataset. You can \
         either wait the script termination or kill the server in a hard way using the SHUTDOWN \
         NOSAVE command."
    )]
    Unkillable,
}

impl Mistake for ScriptError {}

const fn subcommand(name: &'static str, arity: i32, flags: &[Flag]) -> Spec {
    Spec::new(name, arity).flags(flags).acl(&[Category::Scripting])
}

fn load_error(error: LoadError) -> Error {
    Error::Quoting(error.0.into())
}

/// An error that ends in a client's own argument.
fn quoting(message: &str, argument: &[u8]) -> Error {
    let argument = argument.iter().take_while(|byte| **byte != 0);
    Error::Quoting(message.as_bytes().iter().chain(argument).copied().collect())
}

/// Whether the arguments are those of a FLUSH. Both modes take effect before the reply.
fn is_flush_mode(mut args: Args) -> bool {
    args.is_empty() || (args.accept("SYNC") || args.accept("ASYNC")) && args.is_empty()
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("a panic aborts")
}
