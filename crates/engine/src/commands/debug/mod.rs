//! DEBUG: the harmless subcommands that test suites use.

mod digest;
mod samples;

use std::time::Duration;

use darter_commands::keyspace::Event;
use darter_commands::{ClientError, echo, glob, rdb_compression};
use darter_config::EventClasses;
use darter_rdb::payload;
use darter_resp::number::{Digits, parse_double, parse_int};

use crate::execution::{Handler, InLog};
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[Definition::server(
    debug,
    Spec::new("debug", -2)
        .flags(&[Admin, NoScript, Loading, Stale, Protected])
        .reach(Reach::Everything)
        .docs("1.0.0", "subcommand [arg [arg ...]]", "Helps test suites, if it is enabled."),
)
.in_log(InLog::Refuse)];

/// The width of Redis's clock of seconds, in which OBJECT gives a key's last use.
const LRU_CLOCK_BITS: u32 = 24;

/// The longest that SLEEP stops every shard for.
const MAX_SLEEP: Duration = Duration::from_secs(60);

/// The most that one POPULATE adds, in bytes, since nothing else runs meanwhile.
const MAX_POPULATED: usize = 4 << 30;

/// POPULATE's estimate of what a key takes besides its prefix and value, in bytes.
const KEY_OVERHEAD: usize = 64;

/// Each subcommand's usage, which also gives its name and arity, its summary and its handler.
const SUBCOMMANDS: &[(&str, &str, Handler)] = &[
    ("DIGEST", "Gives a fingerprint of all the data.", digest::digest),
    ("DIGEST-VALUE [<key> ...]", "Gives a fingerprint of each value.", digest::digest_values),
    ("ERROR <text>", "Answers with this error.", error),
    ("HELP", "Lists the subcommands.", help),
    ("LOG <message>", "Writes to the log.", log),
    ("OBJECT <key>", "Describes how a value is kept.", object),
    (
        "POPULATE <count> [<prefix>] [<size>]",
        "Adds numbered strings, sparing any that exist.",
        populate,
    ),
    ("PROTOCOL <type>", "Answers with a sample of a RESP3 type.", samples::protocol),
    ("RELOAD [NOSAVE]", "Saves a snapshot and loads it again.", crate::persistence::reload),
    (
        "SET-ACTIVE-EXPIRE <0|1>",
        "Stops or resumes reclaiming keys that nobody asks for.",
        set_active_expire,
    ),
    ("SLEEP <seconds>", "Stops every shard, for a minute at most.", sleep),
    ("STRINGMATCH-LEN", "Runs the pattern matcher on random input.", stringmatch_len),
];

#[derive(Debug, thiserror::Error)]
enum DebugError {
    #[error("ERR unknown subcommand or wrong number of arguments for '{0:.128}'. Try DEBUG HELP.")]
    Unknown(String),
    #[error("ERR DEBUG SLEEP takes at most {} seconds", MAX_SLEEP.as_secs())]
    SleepTooLong,
    #[error("ERR DEBUG POPULATE adds at most {MAX_POPULATED} bytes at a time")]
    TooMuchToPopulate,
}

impl ClientError for DebugError {}

fn debug(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let name = args.bytes()?;
    let fits = |usage: &str| {
        let words = usage.split(' ');
        let min = words.clone().filter(|word| word.starts_with('<')).count();
        let max = if usage.ends_with("...]") { usize::MAX } else { words.clone().count() - 1 };
        words.take(1).all(|word| word.as_bytes().eq_ignore_ascii_case(name))
            && (min..=max).contains(&args.len())
    };
    let found = SUBCOMMANDS.iter().find(|(usage, ..)| fits(usage));
    let (.., handler) = found.ok_or_else(|| DebugError::Unknown(echo(name)))?;
    handler(call, args, reply)
}

fn help(_: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.array(1 + 2 * SUBCOMMANDS.len());
    reply.status("DEBUG <subcommand> [<arg> [value] [opt] ...]. Subcommands are:");
    for (usage, summary, _) in SUBCOMMANDS {
        reply.status(usage);
        reply.status(format!("    {summary}"));
    }
    Ok(())
}

fn error(_: &mut Call, args: Args, _: &mut Reply) -> Result {
    Err(Error::Quoting(args[0].into()))
}

fn log(_: &mut Call, args: Args, reply: &mut Reply) -> Result {
    log::warn!("DEBUG LOG: {}", echo(&args[0]).replace(['\r', '\n'], " "));
    reply.ok();
    Ok(())
}

fn object(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    let db = call.keyspace();
    let entry = db.entry(db.peek(&args[0]).ok_or(Error::NoSuchKey)?);
    let encoding = darter_commands::encoding_of(entry);
    let idle = entry.usage().idle_seconds(db.now());
    let bytes = payload::value_len(entry.value(), rdb_compression(db.settings()));
    let lru = (db.now() as u64 / 1000).wrapping_sub(idle) % (1 << LRU_CLOCK_BITS);
    reply.status(format!(
        "Value at:0x0 refcount:1 encoding:{encoding} serializedlength:{bytes} lru:{lru} \
         lru_seconds_idle:{idle}"
    ));
    Ok(())
}

fn populate(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let count = args.at_least(0, Error::Negative)?;
    let prefix = args.next().unwrap_or(b"key");
    let size = if args.is_empty() { 0 } else { args.at_least(0, Error::Negative)? };
    if size > call.core.settings.proto_max_bulk_len {
        return Err(Error::StringTooLong);
    }
    if count.saturating_mul(size.saturating_add(prefix.len() + KEY_OVERHEAD)) > MAX_POPULATED {
        Err(DebugError::TooMuchToPopulate)?;
    }
    let mut db = call.keyspace();
    for number in (0..count).map(Digits::int) {
        let key = [prefix, b":", &number].concat();
        if db.find_to_write(&key).is_none() {
            let mut value = [b"value:", &*number].concat();
            value.resize(if size == 0 { value.len() } else { size }, 0);
            db.put_string(&key, None, &value, None);
            db.changed(&key, Event::new(EventClasses::STRING, "set"));
        }
    }
    reply.ok();
    Ok(())
}

fn set_active_expire(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    let is_paused = parse_int(&args[0]).unwrap_or(0) == 0;
    call.held.for_each_state(|state| state.expiry_paused = is_paused);
    reply.ok();
    Ok(())
}

fn sleep(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    let seconds = parse_double(&args[0]).unwrap_or(0.0).max(0.0);
    let time = Duration::try_from_secs_f64(seconds).ok().filter(|time| *time <= MAX_SLEEP);
    call.core.server.platform.sleep(time.ok_or(DebugError::SleepTooLong)?);
    reply.ok();
    Ok(())
}

fn stringmatch_len(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    const ALPHABET: &[u8] = b"ab*?[]^-\\";
    let rng = &mut call.core.effects.rng;
    let mut text = || -> Vec<u8> {
        (0..rng.usize(..32)).map(|_| ALPHABET[rng.usize(..ALPHABET.len())]).collect()
    };
    for _ in 0..10_000 {
        std::hint::black_box(glob::matches(&text(), &text()));
    }
    reply.status("Apparently Redis did not crash: test passed");
    Ok(())
}
