//! Runs generated scripts, and holds every key that they touch against their proofs.

use std::collections::BTreeSet;

use darter_commands::hash_tag;
use darter_commands::spec::Reach;
use darter_resp::{Args, Reply, Request};
use darter_script::{Confinement, Host, Invocation, Permission, Propagation, Tick, Vm};
use fastrand::Rng;

use crate::{key_access, new_vm};

const SCRIPTS: u64 = 6000;

/// In a rule, `$` and a letter stand for a choice among that letter's rules. The first `PLAIN` of
/// each have no further choices, or only shallow ones.
const PLAIN: usize = 6;

#[rustfmt::skip]
fn rules(symbol: u8) -> &'static [&'static str] {
    match symbol {
        // A statement.
        b'S' => &[
            "$V = $E", "do ($T)[$I] = $E end", "$C", "$V, $V = $M", "table.remove($T, 1)", "f($E, $E)",
            "table.insert($T, $E)", "table.insert($T, 1, $E)", "if $E then $S else $S end",
            "for i, $V in ipairs($T) do $S $C end", "for $V in pairs($T) do $S $C end",
            "for i = 1, 2 do $C $S end", "do local $V = $E $C end", "t = $T", "t = {$E, x = $E, $M}",
            "pcall(function() $S end)", "t.x = $T", "rawset($T, 1, $E)", "table.sort($T)",
            "repeat local a = $E until $C", "u.f = f", "function u:m(a) $C end u:m($E)",
            "setmetatable(u, {__concat = f, __index = f, __call = f})", "string.gsub('q', '.', f)",
        ],
        b'V' => &["a", "b"],
        b'T' => &["KEYS", "ARGV", "t", "t", "u", "KEYS", "(t.x or t)", "{$E, $E}"],
        b'I' => &["1", "2", "1", "'x'", "true", "#KEYS", "$E", "($E == $E and 'x')"],
        // One value.
        b'E' => &[
            "a", "b", "KEYS[1]", "KEYS[2]", "ARGV[1]", "'{c}'", "'{'", "'}'", "2", "nil", "KEYS[3]",
            "($T)[$I]", "t.x", "$E .. $E", "$E .. $E", "KEYS[1] .. #a", "($E or $E)", "$E and $E",
            "a == b and $E or $E", "tostring($E)", "($M)", "$E .. u", "not $E or $E",
        ],
        // Any number of values.
        b'M' => &[
            "unpack($T)", "f($E, $E)", "$E, $E", "$E", "g($E, $E)", "unpack($T, 2)", "next($T)",
            "pcall(f, $M)", "table.remove($T)", "f($M)", "select(2, $M)", "(u.f or g)($M)", "$C",
        ],
        // A command.
        b'C' => &[
            "redis.pcall('get', $E)", "redis.pcall('get', $V)", "redis.pcall('del', $M)",
            "redis.pcall('mset', $E, $E, $M)", "redis.pcall('blpop', $E, $M)",
            "pcall(redis.call, 'rename', $M)", "redis.pcall(ARGV[2], $E, $E)",
            "redis.pcall('zunion', $I, $E, $M)", "redis.pcall('xread', ARGV[2], $E, $E)",
            "redis.pcall('xread', 'streams', $E, $M)", "redis.pcall('object', 'freq', $E)",
            "redis.pcall(a == b and 'get' or 'mget', $M)",
        ],
        // The body of a function.
        b'B' => &["return b, a", "return b, a", "$C", "$S return $E, $E", "return $M"],
        // A whole script. A statement that fails does not end it.
        _ => &["local a, b, t, u = KEYS[1], ARGV[1], {KEYS[2], x = KEYS[1]}, {}
                local function f(a, b) local f = unpack $B end
                local function g(...) return arg[2] or ..., ... end
                pcall(function() $S end) pcall(function() $S end) $C"],
    }
}

fn generate(rng: &mut Rng, symbol: u8, depth: usize, source: &mut String) {
    let rules = rules(symbol);
    let choices = if depth > 3 { rules.len().min(PLAIN) } else { rules.len() };
    let mut pieces = rules[rng.usize(..choices)].split('$');
    source.extend(pieces.next());
    for piece in pieces {
        generate(rng, piece.as_bytes()[0], depth + 1, source);
        source.push_str(&piece[1..]);
    }
}

/// What decides a key's shard.
fn tag(key: &[u8]) -> Vec<u8> {
    hash_tag(key).unwrap_or(key).to_vec()
}

/// Notes the tags of the keys that are touched. `None` stands for the whole keyspace.
#[derive(Default)]
struct Recorder(BTreeSet<Option<Vec<u8>>>);

impl Host for Recorder {
    fn call(&mut self, command: Args<'_>, reply: &mut Reply) {
        let name = if &command[0] == b"object" { b"object|freq" } else { &command[0] };
        let mut specs = darter_commands::all().map(|(_, command)| &command.spec);
        match specs.find(|it| it.name.as_bytes() == name && it.accepts(command.len())) {
            Some(spec) if matches!(spec.reach, Reach::Everything) => _ = self.0.insert(None),
            Some(spec) => {
                let note = |position, _| _ = self.0.insert(Some(tag(&command[position])));
                spec.for_each_key(command, note).ok();
            }
            None => {}
        }
        reply.bulk("stored");
    }

    fn buffered_bytes(&self) -> usize {
        0
    }

    fn permission(&mut self, _: Args<'_>) -> Permission {
        Permission::Granted
    }

    fn set_propagation(&mut self, _: Propagation) {}

    fn tick(&mut self) -> Tick {
        Tick::Kill
    }
}

/// Returns whether the script was proved, and touched a key.
fn check(vm: &mut Vm, seed: u64) -> bool {
    let (mut rng, mut source) = (Rng::with_seed(seed), String::new());
    generate(&mut rng, b'.', 0, &mut source);
    let Ok(script) = vm.load_script(source.as_bytes(), &key_access) else { return false };
    let Confinement::Proved(footprint) = &script.confinement else { return false };
    let mut words = |choices: &[&str]| -> Request {
        (0..rng.usize(1..4)).map(|_| choices[rng.usize(..choices.len())]).collect()
    };
    let keys = words(&["{a}1", "{b}2", "{d}", "plain", "{}", "{open"]);
    let arguments = words(&["{e}:", "rename", "streams", "get", "keys", "1", "x"]);
    let invocation = Invocation { keys: keys.args(), arguments: arguments.args() };
    let mut allowed: BTreeSet<_> = keys.args().map(|key| Some(tag(key))).collect();
    let allow = &mut |key: &[u8]| _ = allowed.insert(Some(tag(key)));
    if footprint.for_each_key(invocation, &key_access, allow).is_none() {
        return false;
    }
    let mut recorder = Recorder::default();
    vm.run_script(&script, invocation, &mut recorder, &mut Reply::default());
    assert!(recorder.0.is_subset(&allowed), "seed {seed}: {source}");
    !recorder.0.is_empty()
}

#[test]
fn a_proved_script_touches_no_key_outside_its_footprint() {
    let mut vm = new_vm();
    let runs = std::env::var("RUNS").map_or(SCRIPTS, |runs| runs.parse().unwrap());
    let telling = (0..runs).filter(|seed| check(&mut vm, *seed)).count();
    assert!(telling as u64 > runs / 10, "only {telling} scripts put their proofs to the test");
}
