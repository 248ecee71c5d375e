//! The commands that histories are made of, and their replies. Every value is a number.

use std::ops::Range;

use darter_resp::{Frame, Request};
use fastrand::Rng;

pub type Key = usize;

/// Few keys, so that clients collide. A key keeps its type.
pub const STRINGS: Range<Key> = 0..4;
pub const LISTS: Range<Key> = 4..7;
pub const DATABASES: usize = 2;
pub const CHANNELS: usize = 2;

/// Each gives an array of the replies to two commands.
const CONFINED: &str =
    "return {redis.call('INCR', KEYS[1]), redis.call('RPUSH', KEYS[2], ARGV[1])}";
const UNDECLARED: &str =
    "return {redis.call('INCR', ARGV[1]:sub(1)), redis.call('RPUSH', ARGV[2], ARGV[3])}";

/// Gives the replies to its two commands, of which the second publishes.
const ANNOUNCING: &str =
    "return {redis.call('INCR', KEYS[1]), redis.call('PUBLISH', ARGV[1], ARGV[2])}";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Condition {
    Always,
    Missing,
    Present,
    Equal(i64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Script {
    Confined,
    Undeclared,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Command {
    Get(Key),
    Set {
        key: Key,
        value: i64,
        condition: Condition,
        deadline: Option<i64>,
    },
    Incr(Key),
    Del([Key; 2]),
    Mget([Key; 3]),
    Mset([Key; 3], i64),
    Msetnx([Key; 2], i64),
    Rename(Key, Key),
    Copy(Key, Key),
    Rpush(Key, i64),
    Lrange(Key),
    Lmove(Key, Key),
    Blpop {
        keys: [Key; 2],
        timeout_ms: i64,
    },
    Blmove {
        from: Key,
        to: Key,
        timeout_ms: i64,
    },
    Eval {
        script: Script,
        counter: Key,
        list: Key,
        value: i64,
    },
    Select(usize),
    Flushdb,
    /// A pause of writes, for so many milliseconds.
    Pause(i64),
    Unpause,
    Watch([Key; 2]),
    Multi,
    Exec,
    Dbsize,
    Ping,
    Publish(usize, i64),
    Announce {
        counter: Key,
        channel: usize,
        value: i64,
    },
    Subscribe(usize),
    Unsubscribe(usize),
    /// Subscribes to the notifications of SET, INCR and RPUSH.
    Listen,
    Track,
}

impl Command {
    pub const KINDS: u8 = 23;
    pub const PAUSE: u8 = 20;
    pub const UNDECLARED_SCRIPT: u8 = 17;

    /// The kinds that are drawn where clients listen. When a key is found to have expired, and how
    /// flushes are announced, is not exact in Redis either.
    pub fn kinds_for_listeners() -> impl Iterator<Item = u8> {
        (0..31).filter(|kind| ![4, 22].contains(kind))
    }

    pub const SPLITTING: [u8; 4] = [1, 5, 7, 8];
    pub const QUEUEING: [u8; 6] = [11, 12, 12, 14, 14, 15];

    /// For each way of listening, the kinds that put it to the test.
    pub const LISTENING: [&[u8]; 3] = [&[25, 25, 26, 27, 28], &[29, 8, 11, 14], &[30, 0, 7, 8]];

    /// A command of the given kind that may stand alone or in a transaction. Whatever it writes is
    /// `value`, which no other command has.
    pub fn draw(kind: u8, rng: &mut Rng, value: i64, now: i64) -> Command {
        let strings @ [key, other, _] = [(); 3].map(|()| rng.usize(STRINGS));
        let lists @ [from, to] = [(); 2].map(|()| rng.usize(LISTS));
        let (timeout_ms, channel) = (rng.i64(1..200), rng.usize(..CHANNELS));
        let set = |condition, deadline| Command::Set { key, value, condition, deadline };
        match kind {
            0 => Command::Get(key),
            1 => set(Condition::Always, None),
            2 => set(if rng.bool() { Condition::Missing } else { Condition::Present }, None),
            3 => set(Condition::Equal(value - 100 * rng.i64(1..4)), None),
            // The clock is always even, so it is never exactly at a deadline.
            4 => set(Condition::Always, Some((now + rng.i64(0..30)) | 1)),
            5 => Command::Incr(key),
            6 => Command::Del([key, if rng.bool() { other } else { from }]),
            7 => Command::Mget(strings),
            8 => Command::Mset(strings, value),
            9 => Command::Msetnx([key, other], value),
            10 if rng.bool() => Command::Rename(key, other),
            10 => Command::Rename(from, to),
            11 => Command::Rpush(from, value),
            12 => Command::Lrange(from),
            13 => Command::Lmove(from, to),
            14 => Command::Blpop { keys: lists, timeout_ms },
            15 => Command::Blmove { from, to, timeout_ms },
            16 => Command::Eval { script: Script::Confined, counter: key, list: from, value },
            Command::UNDECLARED_SCRIPT => {
                Command::Eval { script: Script::Undeclared, counter: key, list: from, value }
            }
            18 => Command::Select(rng.usize(..DATABASES)),
            19 => Command::Copy(key, other),
            Command::PAUSE => Command::Pause(2 * rng.i64(1..20)),
            21 => Command::Unpause,
            22 => Command::Flushdb,
            23 => Command::Dbsize,
            24 => Command::Ping,
            25 => Command::Publish(channel, value),
            26 => Command::Announce { counter: key, channel, value },
            27 => Command::Subscribe(channel),
            28 => Command::Unsubscribe(channel),
            29 => Command::Listen,
            _ => Command::Track,
        }
    }

    /// Whether a pause holds the command back.
    pub fn may_write(self) -> bool {
        use Command::*;
        !matches!(
            self,
            Get(_)
                | Mget(_)
                | Lrange(_)
                | Select(_)
                | Pause(_)
                | Unpause
                | Watch(_)
                | Multi
                | Exec
                | Dbsize
                | Ping
                | Subscribe(_)
                | Unsubscribe(_)
                | Listen
                | Track
        )
    }

    /// `salt` goes into the keys' names, and so decides which of them share a shard.
    pub fn request(self, salt: u64) -> Request {
        let name = |key: Key| format!("{salt}:{key}");
        let names = |keys: &[Key]| keys.iter().map(|key| name(*key) + "\t").collect::<String>();
        let pairs = |keys: &[Key], value: i64| names(keys).replace('\t', &format!("\t{value}\t"));
        let seconds = |milliseconds: i64| milliseconds as f64 / 1000.0;
        let words = match self {
            Command::Get(key) => format!("GET\t{}", name(key)),
            Command::Set { key, value, condition, deadline } => {
                let condition = match condition {
                    Condition::Always => String::new(),
                    Condition::Missing => "NX".into(),
                    Condition::Present => "XX".into(),
                    Condition::Equal(old) => format!("IFEQ\t{old}"),
                };
                let deadline = deadline.map_or(String::new(), |at| format!("PXAT\t{at}"));
                format!("SET\t{}{condition}\t{deadline}", pairs(&[key], value))
            }
            Command::Incr(key) => format!("INCR\t{}", name(key)),
            Command::Del(keys) => format!("DEL\t{}", names(&keys)),
            Command::Mget(keys) => format!("MGET\t{}", names(&keys)),
            Command::Mset(keys, value) => format!("MSET\t{}", pairs(&keys, value)),
            Command::Msetnx(keys, value) => format!("MSETNX\t{}", pairs(&keys, value)),
            Command::Rename(from, to) => format!("RENAME\t{}", names(&[from, to])),
            Command::Copy(from, to) => format!("COPY\t{}REPLACE", names(&[from, to])),
            Command::Pause(milliseconds) => format!("CLIENT\tPAUSE\t{milliseconds}\tWRITE"),
            Command::Unpause => "CLIENT\tUNPAUSE".into(),
            Command::Rpush(key, value) => format!("RPUSH\t{}", pairs(&[key], value)),
            Command::Lrange(key) => format!("LRANGE\t{}\t0\t-1", name(key)),
            Command::Lmove(from, to) => format!("LMOVE\t{}LEFT\tRIGHT", names(&[from, to])),
            Command::Blpop { keys, timeout_ms } => {
                format!("BLPOP\t{}{}", names(&keys), seconds(timeout_ms))
            }
            Command::Blmove { from, to, timeout_ms } => {
                format!("BLMOVE\t{}LEFT\tRIGHT\t{}", names(&[from, to]), seconds(timeout_ms))
            }
            Command::Eval { script, counter, list, value } => {
                let (source, declared) = match script {
                    Script::Confined => (CONFINED, 2),
                    Script::Undeclared => (UNDECLARED, 0),
                };
                format!("EVAL\t{source}\t{declared}\t{}{value}", names(&[counter, list]))
            }
            Command::Select(db) => format!("SELECT\t{db}"),
            Command::Flushdb => "FLUSHDB".into(),
            Command::Watch(keys) => format!("WATCH\t{}", names(&keys)),
            Command::Multi => "MULTI".into(),
            Command::Exec => "EXEC".into(),
            Command::Dbsize => "DBSIZE".into(),
            Command::Ping => "PING".into(),
            Command::Publish(channel, value) => format!("PUBLISH\tnews:{channel}\t{value}"),
            Command::Announce { counter, channel, value } => {
                format!("EVAL\t{ANNOUNCING}\t1\t{}\tnews:{channel}\t{value}", name(counter))
            }
            Command::Subscribe(channel) => format!("SUBSCRIBE\tnews:{channel}"),
            Command::Unsubscribe(channel) => format!("UNSUBSCRIBE\tnews:{channel}"),
            Command::Listen => "PSUBSCRIBE\t__keyevent@*__:[sir]*".into(),
            Command::Track => "CLIENT\tTRACKING\tON".into(),
        };
        words.split('\t').filter(|word| !word.is_empty()).collect()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    Ok,
    Queued,
    Nil,
    Error,
    /// An integer, a value, or a key by its number.
    Number(i64),
    Array(Vec<Reply>),
    Push(Push),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Push {
    Message(i64),
    Notification(Key),
    Invalidation(Key),
}

impl Reply {
    pub fn read(input: &mut &[u8]) -> Reply {
        match Frame::read(input).unwrap() {
            Frame::Status(b"QUEUED") => Reply::Queued,
            Frame::Status(_) => Reply::Ok,
            Frame::Null | Frame::NullArray => Reply::Nil,
            Frame::Error(_) => Reply::Error,
            Frame::Int(number) => Reply::Number(number),
            Frame::Bulk(text) => Reply::Number(number(text)),
            Frame::Push(len) => {
                let mut words = (0..len).map(|_| Frame::read_whole(input).unwrap());
                let (kind, last) = (words.next().unwrap(), words.last().unwrap());
                let last = || number(last.trim_ascii_end());
                match Frame::read(&mut { kind }).unwrap() {
                    Frame::Bulk(b"message") => Reply::Push(Push::Message(last())),
                    Frame::Bulk(b"pmessage") => Reply::Push(Push::Notification(last() as Key)),
                    Frame::Bulk(b"invalidate") => Reply::Push(Push::Invalidation(last() as Key)),
                    _ => Reply::Ok,
                }
            }
            Frame::Array(len) => Reply::Array((0..len).map(|_| Reply::read(input)).collect()),
            other => panic!("no command here answers {other:?}"),
        }
    }
}

/// The number that some text ends with.
fn number(text: &[u8]) -> i64 {
    str::from_utf8(text).unwrap().rsplit([':', '\n']).next().unwrap().parse().unwrap()
}
