//! Why the engine turns a request away.

use darter_commands::{ClientError, Error, echo};
use darter_resp::{Args, ProtocolError};

/// The most of a client's own text that an error repeats, in bytes.
const MAX_QUOTED: usize = 128;

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("ERR Protocol error: {0}")]
    Protocol(ProtocolError),
    #[error("NOAUTH Authentication required.")]
    NoAuth,
    #[error("ERR Command not allowed inside a transaction")]
    NotInTransaction,
    #[error("OOM command not allowed when used memory > 'maxmemory'.")]
    OutOfMemory,
    #[error(
        "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you \
         can run it from a local connection, otherwise you need to set this option in the \
         configuration file, and then restart the server."
    )]
    DebugDisabled,
    #[error(
        "ERR Can't execute '{0}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are \
         allowed in this context"
    )]
    Subscribed(&'static str),
}

impl ClientError for Refusal {}

pub fn unknown_command(request: Args) -> Error {
    let mut text = [b"ERR unknown command '", quoted(&request[0], MAX_QUOTED), b"'"].concat();
    if request.len() > 1 {
        text.extend_from_slice(b", with args beginning with: ");
    }
    let full = text.len() + MAX_QUOTED;
    for argument in request.after(1) {
        let Some(room @ 1..) = full.checked_sub(text.len()) else { break };
        text.extend([b"'", quoted(argument, room), b"' "].concat());
    }
    Error::Quoting(text.into())
}

pub fn unknown_subcommand(request: Args) -> Error {
    let (command, name) = (request[0].to_ascii_uppercase(), quoted(&request[1], MAX_QUOTED));
    Error::Quoting(
        [b"ERR unknown subcommand '", name, b"'. Try ", &command, b" HELP."].concat().into(),
    )
}

/// Completes an error that names the request it answers.
#[cold]
pub fn about(request: Args, error: Error) -> Error {
    let Error::SubcommandSyntax = error else { return error };
    let (command, name) = (echo(&request[0]).to_uppercase(), echo(&request[1]));
    Error::Quoting(format!("{error} for '{name}'. Try {command} HELP.").into_bytes().into())
}

fn quoted(argument: &[u8], room: usize) -> &[u8] {
    let len = argument.iter().take(room).take_while(|byte| **byte != 0).count();
    &argument[..len]
}

#[derive(Debug, thiserror::Error)]
pub enum TransactionError {
    #[error("ERR MULTI calls can not be nested")]
    Nested,
    #[error("ERR {0} without MULTI")]
    NotStarted(&'static str),
    #[error("ERR WATCH inside MULTI is not allowed")]
    LateWatch,
    #[error("EXECABORT Transaction discarded because of previous errors.")]
    Dirty,
    #[error("EXECABORT Transaction discarded because of: {}", .0.strip_prefix("ERR ").unwrap_or(.0))]
    Refused(String),
}

impl ClientError for TransactionError {}
