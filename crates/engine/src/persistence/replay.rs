//! Applies a write log: an append-only file, or the stream of a primary.
//!
//! A [`Replay`] parses on its own thread. Whole transactions then run in an errand, through the
//! same functions as a client's commands but past admission, with overdue keys counting as alive.

use std::mem;
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use darter_commands::echo;
use darter_commands::keyspace::Overdue;
use darter_resp::number::parse_int;
use darter_resp::{Frame, Limits, Parser, Span};
use darter_store::DbIndex;

use crate::Server;
use crate::names::Names;
use crate::prelude::*;
use crate::table::{Action, Row};

#[derive(Debug, thiserror::Error)]
#[error("at offset {offset}: {cause}")]
pub struct ReplayError {
    /// Where the command starts.
    pub offset: u64,
    pub cause: String,
}

struct Command {
    row: &'static Row,
    db: DbIndex,
    spans: Range<usize>,
    offset: u64,
}

/// Parsed commands, with no transaction left open.
#[derive(Default)]
pub struct Commands {
    bytes: Vec<u8>,
    spans: Vec<Span>,
    list: Vec<Command>,
    /// Whether a primary has sent REPLCONF GETACK among them.
    pub(crate) asks_for_ack: bool,
}

impl Commands {
    pub(crate) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// The part of the log that they are.
    pub(crate) fn into_bytes(mut self) -> Vec<u8> {
        self.bytes.shrink_to_fit();
        self.bytes
    }
}

pub struct Replay {
    server: Arc<Server>,
    parser: Parser,
    pending: Commands,
    /// The offset in the log of the first pending byte.
    start: u64,
    /// How many pending bytes are parsed.
    parsed: usize,
    db: DbIndex,
    in_transaction: bool,
    /// `parsed`, the number of commands and `db`, when last outside a transaction.
    whole: (usize, usize, DbIndex),
}

impl Replay {
    /// Starts at `offset` in the log, with `db` selected.
    pub fn new(server: Arc<Server>, offset: u64, db: DbIndex) -> Self {
        let (parser, pending, whole) = (Parser::default(), Commands::default(), (0, 0, db));
        Replay {
            server,
            parser,
            pending,
            start: offset,
            parsed: 0,
            db,
            in_transaction: false,
            whole,
        }
    }

    /// The offset after the last command that has been given out, and the database selected there.
    pub fn position(&self) -> (u64, DbIndex) {
        (self.start, self.whole.2)
    }

    /// Takes in more of the log, and gives out what has become whole.
    pub fn feed(&mut self, bytes: &[u8]) -> Result<Commands, ReplayError> {
        if self.pending.bytes.len() + bytes.len() > Span::MAX_BUFFER {
            return Err(self.fault("a transaction is longer than 4 GB".into()));
        }
        self.pending.bytes.extend_from_slice(bytes);
        self.parse()?;
        let (len, commands, db) = self.whole;
        if len == 0 {
            return Ok(Commands::default());
        }
        // The rest is parsed again, since its spans count from the old start.
        let rest = self.pending.bytes.split_off(len);
        let mut whole = mem::take(&mut self.pending);
        whole.list.truncate(commands);
        *self = Replay::new(self.server.clone(), self.start + len as u64, db);
        self.pending.bytes = rest;
        Ok(whole)
    }

    fn parse(&mut self) -> Result<(), ReplayError> {
        while let Some(end) = self.parse_one().map_err(|cause| self.fault(cause))? {
            self.parsed = end;
            if !self.in_transaction {
                self.whole = (end, self.pending.list.len(), self.db);
            }
        }
        Ok(())
    }

    /// Returns where the next command or annotation ends, if all of it is there.
    fn parse_one(&mut self) -> Result<Option<usize>, String> {
        let Commands { bytes, spans, list, asks_for_ack } = &mut self.pending;
        match bytes.get(self.parsed) {
            None => return Ok(None),
            Some(b'*') => {}
            Some(b'#' | b'\n') => {
                let len = bytes[self.parsed..].iter().position(|byte| *byte == b'\n');
                return Ok(len.map(|len| self.parsed + len + 1));
            }
            Some(other) => return Err(format!("expected '*', got '{}'", other.escape_ascii())),
        }
        let (limits, first) =
            (Limits { max_bulk_len: i32::MAX as usize, authenticated: true }, spans.len());
        let end =
            self.parser.parse(bytes, self.parsed, limits, spans).map_err(|it| it.to_string())?;
        let Some(end) = end else { return Ok(None) };
        let request = Args::new(bytes, &spans[first..]);
        if request.is_empty() || !bytes[..end].ends_with(b"\r\n") {
            return Err("a command is malformed".into());
        }
        let row = Names::original().find(request).map_err(|error| error.to_string())?;
        match row.spec.name {
            name if !row.spec.accepts(request.len()) => Err(Error::Arity(name).to_string())?,
            "multi" if !self.in_transaction => self.in_transaction = true,
            "exec" if self.in_transaction => self.in_transaction = false,
            "select" => {
                let known = 0..self.server.settings().databases as i64;
                let db = parse_int(&request[1]).filter(|db| known.contains(db));
                let unknown =
                    || format!("database {} is beyond the `databases` setting", echo(&request[1]));
                self.db = DbIndex(db.ok_or_else(unknown)? as u32);
            }
            "ping" => {}
            "replconf" => *asks_for_ack = true,
            _ if is_replayable(row) => {
                let offset = self.start + self.parsed as u64;
                list.push(Command { row, db: self.db, spans: first..spans.len(), offset });
            }
            name => Err(format!("'{name}' has no place in a write log"))?,
        }
        Ok(Some(end))
    }

    fn fault(&self, cause: String) -> ReplayError {
        ReplayError { offset: self.start + self.parsed as u64, cause }
    }
}

/// These need no connection. Redis logged scripts themselves before 7.0.
fn is_replayable(row: &Row) -> bool {
    if row.spec.name == "migrate" {
        return false;
    }
    matches!(row.action, Action::Data(_))
        || [Write, MayReplicate, ScriptRunner].into_iter().any(|flag| row.has(flag))
        || row.spec.name.starts_with("script|")
}

impl Server {
    /// Runs the commands as one, up to the first that fails.
    pub fn apply(&self, commands: Commands) -> Receiver<Result<(), ReplayError>> {
        self.errand(move |call| call.apply(&commands, Call::invoke_again))
    }
}

impl Call<'_> {
    /// `invoke` decides whether the commands are counted and monitored.
    pub(crate) fn apply(
        &mut self,
        commands: &Commands,
        invoke: impl Fn(&mut Self, &Row, Args, &mut Reply),
    ) -> Result<(), ReplayError> {
        self.overdue = Overdue::Keep;
        let mut reply = Reply::default();
        commands.list.iter().try_for_each(|command| {
            let request = Args::new(&commands.bytes, &commands.spans[command.spans.clone()]);
            self.caller.to_mut().db = command.db;
            reply.clear();
            self.nest(|call| invoke(call, command.row, request, &mut reply));
            match Frame::read(&mut reply.chunks().next().unwrap_or_default()) {
                // A script that failed had the same effects the first time.
                Ok(Frame::Error(text)) if !command.row.has(ScriptRunner) => Err(ReplayError {
                    offset: command.offset,
                    cause: format!("'{}' failed: {}", command.row.spec.name, echo(text)),
                }),
                _ => Ok(()),
            }
        })
    }
}
