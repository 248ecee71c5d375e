//! MIGRATE. It holds its shards while it waits for the other server, so its keys cannot change
//! meanwhile.

use std::time::Duration;

use darter_base::{Device, Exchange, ExchangeError};
use darter_commands::spec::{Begin, Find, KeyUses, MalformedKeys, follows};
use darter_commands::{ClientError, echo, rdb_compression};
use darter_rdb::payload;
use darter_resp::Request;
use darter_resp::number::{Digits, parse_int};

use crate::execution::InLog;
use crate::prelude::*;

/// What a timeout of zero or less stands for.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);

const KEY: usize = 3;
const FIRST_OPTION: usize = 6;

pub const COMMANDS: &[Definition] = &[Definition::server(
    migrate,
    Spec::new("migrate", -6)
        .flags(&[Write, Offloads])
        .acl(&[Category::Keyspace, Category::Dangerous])
        .keys(&[
            KeySpec::at(KEY, &[Rw, Access, Delete]),
            KeySpec::new(
                Begin::Keyword { word: "KEYS", from: -2 },
                Find::Range { last: -1, step: 1, limit: 0 },
                &[Rw, Access, Delete, Incomplete],
            ),
        ])
        .finds_keys(find_keys)
        .secrets(is_secret)
        .tips(&["nondeterministic_output"])
        .docs(
            "2.6.0",
            "host port <key | \"\"> destination-db timeout [COPY] [REPLACE] \
             [AUTH password | AUTH2 username password] [KEYS key [key ...]]",
            "Moves or copies keys to another server.",
        ),
)
.in_log(InLog::Refuse)];

#[derive(Debug, thiserror::Error)]
enum MigrateError {
    #[error("ERR When using MIGRATE KEYS option, the key argument must be set to the empty string")]
    KeyAndKeys,
    #[error("IOERR error or timeout {0} to target instance")]
    Link(&'static str),
    #[error("ERR Target instance replied with error: {0}")]
    Refused(String),
}

impl ClientError for MigrateError {}

struct Options<'a> {
    copy: bool,
    replace: bool,
    credentials: Args<'a>,
    keys: Args<'a>,
    /// The position of the first key, among the arguments after the command's name.
    position: usize,
}

impl<'a> Options<'a> {
    fn parse(args: Args<'a>) -> Result<Self> {
        let keys = args.after(KEY - 1).split_off(1).ok_or(Error::Syntax)?;
        let mut options = Options {
            copy: false,
            replace: false,
            credentials: Args::default(),
            keys,
            position: KEY - 1,
        };
        let mut rest = args.after(FIRST_OPTION - 1);
        while let Some(option) = rest.keyword() {
            match &*option {
                b"COPY" => options.copy = true,
                b"REPLACE" => options.replace = true,
                b"AUTH" => options.credentials = rest.split_off(1).ok_or(Error::Syntax)?,
                b"AUTH2" => options.credentials = rest.split_off(2).ok_or(Error::Syntax)?,
                b"KEYS" if !keys[0].is_empty() => Err(MigrateError::KeyAndKeys)?,
                b"KEYS" => {
                    return Ok(Options {
                        keys: rest,
                        position: args.len() - rest.len(),
                        ..options
                    });
                }
                _ => return Err(Error::Syntax),
            }
        }
        Ok(options)
    }
}

fn find_keys(request: Args, found: &mut dyn FnMut(usize, KeyUses)) -> Result<(), MalformedKeys> {
    let (first, count) =
        Options::parse(request.after(1)).map_or((KEY, 1), |it| (it.position + 1, it.keys.len()));
    (first..first + count).for_each(|position| found(position, KeyUses::of(&[Rw, Access, Delete])));
    Ok(())
}

fn migrate(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    let options = Options::parse(args)?;
    let timeout = match args.after(4).int()? {
        ..=0 => DEFAULT_TIMEOUT,
        milliseconds => Duration::from_millis(milliseconds as u64),
    };
    let target_db = Digits::int(args.after(3).int()?);
    let mut db = call.keyspace();

    let mut requests = Reply::default();
    if !options.credentials.is_empty() {
        requests.bulks([&b"AUTH"[..]].into_iter().chain(options.credentials).collect::<Vec<_>>());
    }
    requests.bulks([b"SELECT", &*target_db]);
    let mut sent = Vec::new();
    for key in options.keys {
        let Some(found) = db.find(key) else { continue };
        let entry = db.entry(found);
        let ttl =
            Digits::int(entry.deadline().map_or(0, |at| at.0.saturating_sub(db.now()).max(1)));
        let payload = payload::dump(entry.value(), rdb_compression(db.settings()));
        let words = [b"RESTORE", key, &ttl, &payload, b"REPLACE"];
        requests.bulks(&words[..words.len() - usize::from(!options.replace)]);
        sent.push(key);
    }
    if sent.is_empty() {
        reply.status("NOKEY");
        return Ok(());
    }

    let port = parse_int(&args[1]).and_then(|port| port.try_into().ok()).unwrap_or(0);
    let preamble_len = 1 + usize::from(!options.credentials.is_empty());
    let exchange = Exchange {
        host: echo(&args[0]),
        port,
        timeout,
        requests,
        request_count: preamble_len + sent.len(),
    };
    let transfer =
        Transfer { preamble_len, keys: sent.into_iter().collect(), is_copy: options.copy };
    call.offload(
        Device::Network,
        reply,
        |platform| platform.exchange(exchange),
        |call, answers, reply| transfer.finish(call, answers, reply),
    )
}

/// What was sent to the other server.
struct Transfer {
    /// How many commands come before the first RESTORE.
    preamble_len: usize,
    keys: Request,
    is_copy: bool,
}

impl Transfer {
    /// Deletes the keys that have arrived, even if others have not.
    fn finish(
        self,
        call: &mut Call,
        answers: Result<Vec<Vec<u8>>, ExchangeError>,
        reply: &mut Reply,
    ) -> Result {
        let mut lines = match answers {
            Ok(lines) | Err(ExchangeError::Reading(lines)) => lines.into_iter(),
            Err(ExchangeError::Writing) => Err(MigrateError::Link("writing"))?,
        };
        let mut answer = || match lines.next().as_deref() {
            Some([b'+', ..]) => Ok(Ok(())),
            Some([b'-', error @ ..]) => Ok(Err(MigrateError::Refused(echo(error)))),
            _ => Err(MigrateError::Link("reading")),
        };
        for _ in 0..self.preamble_len {
            answer()??;
        }
        let mut outcome = Ok(());
        for key in self.keys.args() {
            let answer = answer()?;
            if answer.is_ok() && !self.is_copy && call.keyspace().delete(key) {
                call.core.effects.journal.append(call.caller.db, [b"DEL", key]);
            }
            outcome = outcome.and(answer);
        }
        outcome?;
        reply.ok();
        Ok(())
    }
}

fn is_secret(request: Args, position: usize) -> bool {
    [(1, "auth"), (1, "auth2"), (2, "auth2")]
        .into_iter()
        .any(|(distance, option)| follows(request, position, distance, option))
}
