//! Walks the command table, to show that no command slips past the checks.

use darter_commands::spec::{KeyUse, Spec};
use darter_config::{Enable, Settings};
use darter_engine::{Argument, arguments, runnable_commands};
use darter_resp::Request;
use darter_sim::{ClientId, Simulation};

/// All that Redis runs for a client that has not logged in.
const OPEN_TO_ALL: [&str; 4] = ["auth", "hello", "quit", "reset"];

fn ask(sim: &mut Simulation, client: ClientId, words: &[&str]) -> String {
    sim.send(client, Request::from_iter(words).args());
    sim.settle();
    String::from_utf8(sim.reply(client).unwrap_or_default()).unwrap()
}

fn specs() -> impl Iterator<Item = &'static Spec> {
    runnable_commands().map(|(_, spec)| spec)
}

/// The shortest request that fits the arity.
fn shortest(spec: &Spec) -> Vec<&'static str> {
    let words = spec.name.split('|').chain(std::iter::repeat("1"));
    words.take(spec.name.split('|').count().max(spec.arity.unsigned_abs() as usize)).collect()
}

#[test]
fn every_command_is_refused_before_auth() {
    let mut settings = Settings::default();
    settings.requirepass = b"secret".into();
    settings.enable_debug_command = Enable::Yes;
    let mut sim = Simulation::new(settings, 2, 1);
    for spec in specs() {
        let client = sim.connect();
        let reply = ask(&mut sim, client, &shortest(spec));
        let is_refused = reply.ends_with("NOAUTH Authentication required.\r\n");
        assert_eq!(is_refused, !OPEN_TO_ALL.contains(&spec.name), "{}: {reply}", spec.name);
    }
}

#[test]
fn every_command_is_refused_to_a_user_with_none() {
    let mut settings = Settings::default();
    settings.enable_debug_command = Enable::Yes;
    let mut sim = Simulation::new(settings, 2, 1);
    let client = sim.connect();
    ask(&mut sim, client, &["acl", "setuser", "default", "-@all"]);
    for spec in specs().filter(|spec| !OPEN_TO_ALL.contains(&spec.name)) {
        let reply = ask(&mut sim, client, &shortest(spec));
        let expected = format!("has no permissions to run the '{}' command\r\n", spec.name);
        assert!(reply.ends_with(&expected), "{}: {reply}", spec.name);
    }
}

fn key_count(argument: &Argument) -> usize {
    usize::from(argument.kind == "key") + argument.parts.iter().map(key_count).sum::<usize>()
}

/// Spells out arguments as the manual gives them, which is independent of the key specifications
/// that the checks use. Whatever repeats comes twice.
struct Example {
    words: Vec<&'static str>,
    key_positions: Vec<usize>,
    /// Which of the alternatives that have keys to take.
    variant: usize,
}

impl Example {
    fn add(&mut self, argument: &Argument) {
        if argument.is_optional && key_count(argument) == 0 {
            return;
        }
        self.words.extend(argument.token.map(|token| token.trim_matches('"')));
        for _ in 0..=usize::from(argument.repeats) {
            match argument.kind {
                "pure-token" => {}
                "block" => argument.parts.iter().for_each(|part| self.add(part)),
                "oneof" if key_count(argument) == 0 => self.add(&argument.parts[0]),
                "oneof" => self.add(&argument.parts[self.variant % argument.parts.len()]),
                "key" => {
                    self.key_positions.push(self.words.len());
                    self.words.push("open");
                }
                _ => self.words.push("2"),
            }
        }
    }
}

#[test]
fn every_key_argument_is_checked_against_the_patterns() {
    let mut sim = Simulation::new(Settings::default(), 2, 1);
    let client = sim.connect();
    ask(&mut sim, client, &["acl", "setuser", "default", "resetkeys", "~open"]);
    let has_keys = |spec: &&Spec| spec.keys.iter().any(|key| !key.uses.has(KeyUse::NotKey));
    for (spec, variant) in specs().filter(has_keys).flat_map(|spec| [(spec, 0), (spec, 1)]) {
        let words = spec.name.split('|').collect();
        let mut example = Example { words, key_positions: Vec::new(), variant };
        arguments(spec).iter().for_each(|argument| example.add(argument));
        // MIGRATE takes one key before its options, or none there and several after KEYS.
        if (spec.name, variant) == ("migrate", 0) {
            example.words.truncate(spec.arity.unsigned_abs() as usize);
            example.key_positions.truncate(1);
        }
        assert!(!example.key_positions.is_empty(), "{} has no key in its syntax", spec.name);

        let dry_run = [&["acl", "dryrun", "default"], &example.words[..]].concat();
        assert_eq!(ask(&mut sim, client, &dry_run), "+OK\r\n", "{:?}", example.words);
        for position in example.key_positions {
            let mut words = example.words.clone();
            words[position] = "closed";
            let reply = ask(&mut sim, client, &words);
            assert_eq!(reply, "-NOPERM No permissions to access a key\r\n", "{words:?}");
        }
    }
}
