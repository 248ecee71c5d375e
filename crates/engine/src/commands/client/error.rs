//! The errors of CLIENT's subcommands.

use darter_commands::ClientError;

#[derive(Debug, thiserror::Error)]
pub enum ClientCommandError {
    #[error("ERR Client names cannot contain spaces, newlines or special characters.")]
    InvalidName,
    #[error("ERR {0} cannot contain spaces, newlines or special characters.")]
    InvalidInfo(String),
    #[error("ERR Unrecognized option '{0}'")]
    UnknownInfo(String),
    #[error("ERR Unknown client type '{0}'")]
    UnknownKind(String),
    #[error("ERR Invalid client ID")]
    InvalidId,
    #[error("ERR client-id should be greater than 0")]
    IdNotPositive,
    #[error("ERR maxage is not an integer or out of range")]
    AgeNotAnInteger,
    #[error("ERR maxage should be greater than 0")]
    AgeNotPositive,
    #[error("ERR No such user '{0}'")]
    NoSuchUser(String),
    #[error("ERR No such client")]
    NoSuchClient,
    #[error("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")]
    UnblockReason,
    #[error("UNBLOCKED client unblocked via CLIENT UNBLOCK")]
    Unblocked,
    #[error("ERR CLIENT PAUSE mode must be WRITE or ALL")]
    PauseMode,
}

impl ClientError for ClientCommandError {}
