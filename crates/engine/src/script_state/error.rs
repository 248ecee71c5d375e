//! The errors of the scripting commands.

use darter_commands::{ClientError, Error};
use darter_script::LoadError;

#[derive(Debug, thiserror::Error)]
pub enum ScriptError {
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
    #[error("ERR The script was not run: there is no Lua debugger. Send SCRIPT DEBUG NO to run it")]
    Debugging,
    #[error("ERR library name argument was not given")]
    NoLibraryPattern,
    #[error("ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")]
    RestorePolicy,
    #[error("ERR DUMP payload version or checksum are wrong")]
    PayloadFooter,
    #[error("ERR given type is not a function")]
    NotALibrary,
    #[error("ERR Pre-GA function format not supported")]
    EarlyLibrary,
    #[error("ERR Failed loading library payload")]
    BadPayload,
    #[error("ERR Can not execute a script with write flag using *_ro command.")]
    MayWrite,
    #[error(
        "OOM allow-oom flag is not set on the script, can not run it when used memory > 'maxmemory'"
    )]
    NeedsMemory,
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
    #[error(
        "ERR Script attempted to access a non local key: with script-confinement enforce, '{0}' may \
         touch only the shards of the script's declared keys"
    )]
    NotDeclared(&'static str),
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

impl ClientError for ScriptError {}

pub fn load_error(error: LoadError) -> Error {
    Error::Quoting(error.0.into())
}

/// An error that ends in a client's own argument.
pub fn quoting(message: &str, argument: &[u8]) -> Error {
    let argument = argument.iter().take_while(|byte| **byte != 0);
    Error::Quoting(message.as_bytes().iter().chain(argument).copied().collect())
}
