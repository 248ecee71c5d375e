//! Command dispatch: several clients send any commands to a simulated server of four shards.
//!
//! It must not panic, must come to rest, must send only whole replies, and must keep nothing of
//! clients that have left. The simulator has no files and no network for a command to reach.

mod grammar;
mod words;

use std::sync::LazyLock;

use darter_resp::{Frame, Request};
use darter_sim::{ClientId, Simulation};

use crate::choices::Choices;
use crate::small_limits;
use grammar::Syntax;
use words::Words;

const SHARDS: usize = 4;

/// Commands that create a key of each type and encoding.
const POPULATION: &str = "\
    MSET text hello number -70000
    RPUSH list a b
    RPUSH large-list a 1 b 2 c -70000 a a 1
    SADD set a b 1
    SADD integers 1 2 -70000
    SADD large-set a b c d e 1 2
    ZADD zset 1 a 2.5 b inf c
    ZADD large-zset 0 a 0 b 0 c 1 d -inf 1 1e300 2
    HSETEX hash PX 500 FIELDS 2 a 1 b two
    HSET large-hash a 1 b 2.5 c x d y 1 z 2 9223372036854775807
    HPEXPIRE large-hash 500 FIELDS 2 a c
    XADD stream 1-1 a 1
    XADD stream 2-0 a 2
    XADD stream 3-0 b 3 c 4
    XGROUP CREATE stream group 0
    XREADGROUP GROUP group owner COUNT 2 STREAMS stream >
    GEOADD places 13.4 38.1 a 15 37.5 b -180 -85 c
    PFADD sketch a b c
    PEXPIRE number 500";

/// Nothing runs after SHUTDOWN, and SYNC and PSYNC are answered with a stream instead of a reply.
const LEFT_OUT: [&str; 3] = ["shutdown", "sync", "psync"];

static VOCABULARY: LazyLock<(Vec<Syntax>, Words)> = LazyLock::new(|| {
    let (mut sim, client) = populated(0);
    let mut call = |words: &[&str]| {
        sim.send(client, words.iter().collect::<Request>().args());
        sim.settle();
        sim.reply(client).expect("the command does not block")
    };
    let body = |key| match Frame::read(&mut &call(&["DUMP", key])[..]) {
        Ok(Frame::Bulk(payload)) => Some(payload.split_last_chunk::<10>()?.0.to_vec()),
        _ => None,
    };
    let words = Words::new(words::all_keys().filter_map(body).collect());
    let mut commands = Vec::new();
    call(&["HELLO", "3"]);
    grammar::read_commands(&mut &call(&["COMMAND", "DOCS"])[..], &mut commands);
    commands.retain(|command| !LEFT_OUT.contains(&command.name.as_str()));
    (commands, words)
});

/// With `FUZZ_TRACE` set, it prints what it sends, as the lines of a test case.
pub fn run(input: &[u8]) {
    let ((commands, words), choices) = (&*VOCABULARY, &mut Choices(input));
    let is_tracing = std::env::var_os("FUZZ_TRACE").is_some();
    let (mut sim, first) = populated(choices.below(256) as u64);
    let clients = [first, sim.connect(), sim.connect()];
    // Most commands are of one group, so that each meets what the others have left.
    let group = &choices.pick(commands).kind;
    let same_group: Vec<_> = commands.iter().filter(|command| command.kind == *group).collect();
    let draw = |choices: &mut Choices| {
        let command =
            if choices.one_in(4) { choices.pick(commands) } else { *choices.pick(&same_group) };
        command.request(words, choices)
    };
    while !choices.is_spent() {
        let index = choices.below(clients.len());
        let trace = |line: &dyn Fn() -> String| {
            is_tracing.then(|| eprintln!("{}> {}", index + 1, line()));
        };
        let mut send = |request: Request| {
            let quoted = |word: &[u8]| format!("\"{}\" ", word.escape_ascii());
            trace(&|| request.args().map(quoted).collect());
            sim.send(clients[index], request.args());
        };
        match choices.below(64) {
            0..48 => send(draw(choices)),
            48..52 => {
                let script = ["EVAL", "return redis.pcall(unpack(ARGV))", "0"].map(str::as_bytes);
                let request = draw(choices);
                send(script.into_iter().chain(request.args()).collect());
            }
            52..55 => {
                send(["MULTI"].iter().collect());
                (0..3).for_each(|_| send(draw(choices)));
                send(["EXEC"].iter().collect());
            }
            55 => send(["HELLO", "3"].iter().collect()),
            56..58 => {
                let milliseconds = *choices.pick(&[1, 100, 501, 100_000]);
                trace(&|| format!("@sleep {milliseconds}"));
                sim.settle();
                sim.advance_clock(milliseconds);
            }
            58 if choices.one_in(4) => {
                trace(&|| "@close".into());
                sim.hang_up(clients[index]);
            }
            _ => (0..choices.below(16)).for_each(|_| sim.step()),
        }
    }
    sim.settle();
    for client in clients {
        while sim.reply(client).is_some() {}
        let rest = sim.unread(client);
        assert!(rest.is_empty(), "a reply is malformed: {}", rest.escape_ascii());
        sim.hang_up(client);
    }
    sim.settle();
    assert_eq!(sim.leftovers(), [""; 0]);
}

fn populated(seed: u64) -> (Simulation, ClientId) {
    let mut sim = Simulation::new(small_limits(), SHARDS, seed);
    let client = sim.connect();
    for line in POPULATION.lines() {
        sim.send_line(client, line);
    }
    sim.settle();
    while let Some(reply) = sim.reply(client) {
        assert_ne!(reply[0], b'-', "{}", reply.escape_ascii());
    }
    (sim, client)
}
