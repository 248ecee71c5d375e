//! Parses a write log: an append-only file, or the stream of a primary.
//!
//! A [`Replay`] runs on its own thread, and gives out whole transactions to be applied.

use std::mem;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use darter_commands::echo;
use darter_resp::number::parse_int;
use darter_resp::{Limits, Parser, Span};
use darter_store::DbIndex;

use crate::execution::{Action, InLog, Naming, Row, Server};
use crate::prelude::*;

#[derive(Debug, thiserror::Error)]
#[error("at offset {offset}: {cause}")]
pub struct ReplayError {
    /// Where the command starts.
    pub offset: u64,
    pub cause: String,
    /// If the bytes are no command at all, the offset in the log at which the damage starts.
    pub damaged_at: Option<u64>,
}

/// A command of the log, as its offset, its database, its row and its words.
pub(super) type LoggedCommand<'a> = (u64, DbIndex, &'static Row, Args<'a>);

struct Command {
    row: &'static Row,
    db: DbIndex,
    spans: Range<usize>,
    offset: u64,
}

/// Parsed commands, with no transaction left open.
#[derive(Default)]
pub struct Commands<B = Bytes> {
    bytes: B,
    spans: Vec<Span>,
    list: Vec<Command>,
    /// Whether a primary has sent REPLCONF GETACK among them.
    pub(crate) asks_for_ack: bool,
}

impl Commands {
    pub(crate) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub(super) fn len(&self) -> usize {
        self.list.len()
    }

    #[inline]
    pub(super) fn get(&self, index: u32) -> LoggedCommand<'_> {
        let Command { row, db, spans, offset } = &self.list[index as usize];
        (*offset, *db, *row, Args::new(&self.bytes, &self.spans[spans.clone()]))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = LoggedCommand<'_>> {
        (0..self.len() as u32).map(|index| self.get(index))
    }

    /// The bytes of the log that the commands were parsed from.
    pub(crate) fn bytes(&self) -> Bytes {
        self.bytes.clone()
    }
}

pub struct Replay {
    server: Arc<Server>,
    naming: Naming,
    parser: Parser,
    pending: Commands<Vec<u8>>,
    /// The offset in the log of the first pending byte.
    start: u64,
    /// How many pending bytes are parsed.
    parsed: usize,
    db: DbIndex,
    in_transaction: bool,
    whole: Boundary,
}

/// The last point at which a [`Replay`] was outside a transaction.
#[derive(Clone, Copy)]
struct Boundary {
    bytes: usize,
    commands: usize,
    db: DbIndex,
}

impl Replay {
    /// Starts at `offset` in the log, with `db` selected.
    pub fn new(server: Arc<Server>, offset: u64, db: DbIndex) -> Self {
        Replay {
            server,
            naming: Naming::Renamed,
            parser: Parser::default(),
            pending: Commands::default(),
            start: offset,
            parsed: 0,
            db,
            in_transaction: false,
            whole: Boundary { bytes: 0, commands: 0, db },
        }
    }

    pub fn with_naming(self, naming: Naming) -> Self {
        Replay { naming, ..self }
    }

    /// The offset after the last command that has been given out, and the database selected there.
    pub fn position(&self) -> (u64, DbIndex) {
        (self.start, self.whole.db)
    }

    /// Parses more of the log, and returns the commands and transactions that are now complete.
    pub fn feed(&mut self, bytes: &[u8]) -> Result<Commands, ReplayError> {
        if self.pending.bytes.len() + bytes.len() > Span::MAX_BUFFER {
            return Err(self.refusal("a transaction is longer than 4 GB"));
        }
        self.pending.bytes.extend_from_slice(bytes);
        self.parse()?;
        Ok(self.take_whole())
    }

    /// Returns the complete commands and transactions. After an error, those are all that came
    /// before it.
    pub fn take_whole(&mut self) -> Commands {
        let Boundary { bytes: len, commands, db } = self.whole;
        if len == 0 {
            return Commands::default();
        }
        // The rest is parsed again, since its spans count from the old start.
        let rest = self.pending.bytes.split_off(len);
        let Commands { mut bytes, spans, mut list, asks_for_ack } = mem::take(&mut self.pending);
        list.truncate(commands);
        bytes.shrink_to_fit();
        *self =
            Replay::new(self.server.clone(), self.start + len as u64, db).with_naming(self.naming);
        self.pending.bytes = rest;
        Commands { bytes: bytes.into(), spans, list, asks_for_ack }
    }

    fn parse(&mut self) -> Result<(), ReplayError> {
        while let Some(end) = self.parse_one()? {
            self.parsed = end;
            if !self.in_transaction {
                self.whole =
                    Boundary { bytes: end, commands: self.pending.list.len(), db: self.db };
            }
        }
        Ok(())
    }

    /// Returns where the next command or annotation ends, if all of it is there.
    fn parse_one(&mut self) -> Result<Option<usize>, ReplayError> {
        const UNLIMITED: Limits = Limits { max_bulk_len: usize::MAX, authenticated: true };
        let (Commands { bytes, spans, .. }, start) = (&mut self.pending, self.parsed);
        match bytes[start..] {
            [] | [b'\r'] => return Ok(None),
            [b'*', ..] => {}
            [b'#' | b'\n', ..] | [b'\r', b'\n', ..] => {
                let len = bytes[start..].iter().position(|byte| *byte == b'\n');
                return Ok(len.map(|len| start + len + 1));
            }
            [other, ..] => {
                let cause = format!("expected '*', got '{}'", other.escape_ascii());
                return Err(self.damage(start, cause));
            }
        }
        let first = spans.len();
        match self.parser.parse(bytes, start, UNLIMITED, spans) {
            Ok(None) => Ok(None),
            Ok(Some(end)) if spans.len() > first && bytes[..end].ends_with(b"\r\n") => {
                self.admit(first).map(|()| Some(end)).map_err(|cause| self.refusal(cause))
            }
            Ok(Some(end)) => Err(self.damage(end, "a command is malformed")),
            Err(error) => Err(self.damage(start, error)),
        }
    }

    /// Handles the command whose words are the spans from `first` on.
    fn admit(&mut self, first: usize) -> Result<(), String> {
        let Commands { bytes, spans, list, asks_for_ack } = &mut self.pending;
        let request = Args::new(bytes, &spans[first..]);
        let row = self.server.find_logged(self.naming, request).map_err(without_arguments)?;
        let offset = self.start + self.parsed as u64;
        let name = row.spec.name;
        match row.in_log {
            _ if !row.spec.accepts(request.len()) => Err(Error::Arity(name).to_string())?,
            InLog::Begin => self.in_transaction = true,
            InLog::Commit => self.in_transaction = false,
            InLog::Discard => {
                list.truncate(self.whole.commands);
                self.in_transaction = false;
                self.db = self.whole.db;
            }
            InLog::Select => {
                let known = 0..self.server.settings().databases as i64;
                let db = parse_int(&request[1]).filter(|db| known.contains(db));
                let unknown =
                    || format!("database {} is beyond the `databases` setting", echo(&request[1]));
                self.db = DbIndex(db.ok_or_else(unknown)? as u32);
            }
            InLog::Ignore => {}
            InLog::Acknowledge => *asks_for_ack = true,
            InLog::Refuse => Err(format!("'{name}' has no place in a write log"))?,
            _ if is_replayable(row) => {
                list.push(Command { row, db: self.db, spans: first..spans.len(), offset });
            }
            _ => log::warn!("Skipping '{name}' at offset {offset} of a log: it writes no data"),
        }
        Ok(())
    }

    fn refusal(&self, cause: impl ToString) -> ReplayError {
        let offset = self.start + self.parsed as u64;
        ReplayError { offset, cause: cause.to_string(), damaged_at: None }
    }

    /// `at` counts pending bytes.
    fn damage(&self, at: usize, cause: impl ToString) -> ReplayError {
        ReplayError { damaged_at: Some(self.start + at as u64), ..self.refusal(cause) }
    }
}

/// Whether a command can run without a connection. Scripts can, since Redis logged them before 7.0.
fn is_replayable(row: &Row) -> bool {
    matches!(row.action, Action::Data(_))
        || [Write, MayReplicate, ScriptRunner].into_iter().any(|flag| row.has(flag))
        || row.in_log == InLog::Run
}

/// The error for an unknown command quotes its keys and values, which are not for the server's log.
fn without_arguments(error: Error) -> String {
    let text = error.to_string();
    text.split_once(", with args").map_or(&*text, |(start, _)| start).into()
}
