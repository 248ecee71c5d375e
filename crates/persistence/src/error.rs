//! The errors of saving and loading that a client can get.

use darter_commands::ClientError;

#[derive(Debug, thiserror::Error)]
pub enum PersistenceError {
    #[error("ERR")]
    Failed,
    #[error("LOADING Redis is loading the dataset in memory")]
    Loading,
    #[error(
        "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist \
         to disk. Commands that may modify the data set are disabled, because this instance is \
         configured to report errors during writes if RDB snapshotting fails \
         (stop-writes-on-bgsave-error option). Please check the Redis logs for details about the \
         RDB error."
    )]
    CannotSave,
    #[error("MISCONF Errors writing to the AOF file: {0}")]
    CannotAppend(String),
    #[error("ERR Background save already in progress")]
    AlreadySaving,
    #[error("ERR Background append only file rewriting already in progress")]
    AlreadyRewriting,
    #[error(
        "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE SCHEDULE \
         in order to schedule a BGSAVE whenever possible."
    )]
    Occupied,
    #[error("ERR DEBUG RELOAD supports no option but NOSAVE")]
    ReloadOption,
    #[error("ERR Error trying to load the RDB dump, check server logs.")]
    Reload,
}

impl ClientError for PersistenceError {}
