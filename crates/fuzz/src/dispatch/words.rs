//! The values that arguments take: those that meet existing data, and those at the extremes.

use darter_config::Setting;

use crate::choices::Choices;
use crate::rdb::seal;

/// The keys that suit a command, by the first letters of its name.
const KEYS: &[(&str, &str)] = &[
    ("xa xc xd xg xi xl xp xr xs xt", "stream stream"),
    ("z bz", "zset large-zset set"),
    ("geo", "places zset"),
    ("hd hex hg hi hk hl hm hp hr hs ht hv", "hash large-hash"),
    ("li ll lm lp lr ls lt rp bl br", "list large-list"),
    ("sad sca sd si sm spo sr ssc su", "set integers large-set"),
    ("pf", "sketch text"),
];
const ALL_KEYS: &str = "text number absent {text}twin list large-list set integers large-set \
    zset large-zset hash large-hash stream places sketch";

const INTEGERS: &str = "0 1 2 -1 3 -2 5 7 8 10 63 64 100 -100 255 1000 65536 1048575 8388607 \
    2147483647 2147483648 -2147483648 4294967295 4294967296 1700000000 1700000001 1700000000001 \
    1700000000500 281474976710655 281474976710656 9223372036854775 4611686018427387904 \
    -4611686018427387904 9223372036854775806 9223372036854775807 -9223372036854775807 \
    -9223372036854775808 18446744073709551615";
const FLOATS: &str = "0 1 2.5 -1 0.001 -0 13.4 38.1 85.05112878 -85.05112878 180 -180 20000 1e15 \
    1e18 1e308 -1e308 5e-324 1e4932 inf -inf nan 0x10 9223372036854775807";
const BOUNDS: &str = "- + -inf +inf 0 1 -1 (1 (inf 2.5 [a (a [c (z [ ( 9223372036854775807";
const IDS: &str = "* 1-1 2-0 3-0 0 0-0 0-1 > $ - + 9-* 3-* (1-1 (0-0 18446744073709551615 \
    18446744073709551615-* 18446744073709551615-18446744073709551615";
const MEMBERS: &str = "a b c 1 2 -70000 9223372036854775807 group owner";
const PATTERNS: &str = r"* a* *a*a*b ? [a-c] [^ [a- \ # nosort hash->* *->a large-* text";
const WIDTHS: &str = "u8 i8 i1 u1 u63 i64 u64 i0 i65";
const SWITCHES: &str = "yes no 0 1 3 -1 100 1mb KEA allkeys-lru volatile-ttl allkeys-lfu \
    allkeys-adaptive volatile-lrm";
const RULES: &str = "on off nopass >a <a ~* %R~a &* +@all -@write -get +get|a reset (~a) allkeys";
const SCRIPTS: &[&str] = &[
    "return redis.call('GET', KEYS[1])",
    "return {redis.pcall('RPUSH', KEYS[1], ARGV[1]), redis.pcall('DEL', KEYS[2])}",
    "#!lua flags=no-writes\nreturn redis.call('TYPE', ARGV[1])",
    "return {cjson.encode(ARGV), cmsgpack.pack(KEYS), struct.pack(unpack(ARGV))}",
    "return {pcall(cjson.decode, ARGV[1]), pcall(cmsgpack.unpack, ARGV[1])}",
    "return {string.find(KEYS[1], ARGV[1]), tonumber(ARGV[1])}",
    "#!lua name=a\nredis.register_function('a', function(k) return redis.call('INCR', k[1]) end)",
];

/// Settings whose whole purpose is to let a client take more memory.
const KEPT_SETTINGS: [&str; 2] = ["proto-max-bulk-len", "lua-memory-limit"];

pub struct Words {
    /// What DUMP gives for each key, without the footer.
    pub dumps: Vec<Vec<u8>>,
    settings: Vec<&'static str>,
}

pub fn all_keys() -> impl Iterator<Item = &'static str> {
    ALL_KEYS.split(' ')
}

impl Words {
    pub fn new(dumps: Vec<Vec<u8>>) -> Self {
        let names = Setting::all().iter().flat_map(Setting::names);
        Words { dumps, settings: names.filter(|name| !KEPT_SETTINGS.contains(name)).collect() }
    }

    /// A value for the argument of `command` that has this type and name.
    pub fn draw(&self, command: &str, kind: &str, name: &str, choices: &mut Choices) -> Vec<u8> {
        let pool = match (kind, name) {
            ("key", _) if choices.one_in(4) => ALL_KEYS,
            ("key", _) => keys_of(command),
            (_, "script" | "function-code") => return Vec::from(*choices.pick(SCRIPTS)),
            (_, "serialized-value") => return self.payload(choices),
            (_, "parameter") => return Vec::from(*choices.pick(&self.settings)),
            (_, "value") if command == "config|set" => SWITCHES,
            (_, "id" | "start" | "end" | "last-id" | "lastid" | "max-deleted-id" | "threshold")
                if command.starts_with('x') =>
            {
                IDS
            }
            (_, "min" | "max" | "start" | "stop") if command.starts_with('z') => BOUNDS,
            (_, "group") => "group group a",
            (_, "encoding") => WIDTHS,
            (_, "rule") => RULES,
            (_, "username") => "a default",
            ("double", _) => FLOATS,
            (_, "increment") if command.ends_with("float") || command == "zincrby" => FLOATS,
            ("integer" | "unix-time", _) => INTEGERS,
            ("pattern", _) => PATTERNS,
            _ if choices.one_in(4) => return self.any(choices),
            _ => MEMBERS,
        };
        word_of(pool, choices)
    }

    pub fn any(&self, choices: &mut Choices) -> Vec<u8> {
        match choices.below(8) {
            0 | 1 => {
                let len = choices.below(24);
                choices.bytes(len).into()
            }
            2 => vec![b'x'; *choices.pick(&[0, 64, 65, 255, 256, 4096, 20_000])],
            3 | 4 => word_of(INTEGERS, choices),
            _ => word_of(choices.pick::<&str>(&[ALL_KEYS, FLOATS, BOUNDS, IDS, PATTERNS]), choices),
        }
    }

    /// A real value with some bytes changed, so that commands meet states that none of them makes.
    fn payload(&self, choices: &mut Choices) -> Vec<u8> {
        let mut body = choices.pick(&self.dumps).clone();
        for _ in 0..choices.below(4) {
            let at = choices.below(body.len());
            body[at] = choices.below(256) as u8;
        }
        seal(&body, 15)
    }
}

fn keys_of(command: &str) -> &'static str {
    let suits = |starts: &str| starts.split(' ').any(|start| command.starts_with(start));
    KEYS.iter().find(|(starts, _)| suits(starts)).map_or(ALL_KEYS, |(_, keys)| keys)
}

fn word_of(pool: &str, choices: &mut Choices) -> Vec<u8> {
    let index = choices.below(pool.split(' ').count());
    pool.split(' ').nth(index).unwrap_or_default().into()
}
