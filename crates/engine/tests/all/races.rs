//! What racing clients rely on beyond replies: the order of messages and invalidations, and locks.

use std::collections::VecDeque;

use darter_config::Settings;
use darter_sim::{ClientId, Simulation};
use fastrand::Rng;

use crate::cases::render;
use crate::seeds::{for_each_seed, shard_count};

fn start(seed: u64) -> (Simulation, Rng) {
    let mut rng = Rng::with_seed(seed);
    (Simulation::new(Settings::default(), shard_count(seed), rng.u64(..)), rng)
}

fn receive(sim: &mut Simulation, client: ClientId) -> Option<String> {
    sim.reply(client).map(|frame| render(&mut &frame[..]))
}

/// A client that has sent these commands and read their replies.
fn prepared(sim: &mut Simulation, commands: &[&str]) -> ClientId {
    let client = sim.connect();
    commands.iter().for_each(|command| sim.send_line(client, command));
    sim.settle();
    while sim.reply(client).is_some() {}
    client
}

/// The last string in a frame.
fn last_word(frame: &str) -> &str {
    frame.rsplit('"').nth(1).unwrap()
}

fn assert_nothing_is_left(mut sim: Simulation, clients: &[ClientId]) {
    clients.iter().for_each(|client| sim.hang_up(*client));
    sim.settle();
    assert_eq!(sim.leftovers(), [""; 0]);
}

#[test]
fn each_publishers_messages_arrive_in_order_across_channels() {
    for_each_seed(32, |seed| {
        let (mut sim, mut rng) = start(seed);
        let subscribers =
            [&["SUBSCRIBE a b c d", "SSUBSCRIBE e f g h"], &["PSUBSCRIBE *", "SSUBSCRIBE e f g h"]]
                .map(|commands| prepared(&mut sim, commands));
        let (publishers, mut sent) = ([(); 3].map(|()| sim.connect()), [0; 3]);
        for _ in 0..100 {
            let (index, channel) = (rng.usize(..publishers.len()), rng.char('a'..='h'));
            let verb = if channel < 'e' { "PUBLISH" } else { "SPUBLISH" };
            let message = format!("{index}:{}", sent[index]);
            let command = match rng.u8(..8) {
                0 => {
                    format!("EVAL \"redis.call('{verb}', KEYS[1], ARGV[1])\" 1 {channel} {message}")
                }
                _ => format!("{verb} {channel} {message}"),
            };
            sim.send_line(publishers[index], &command);
            sent[index] += 1;
            (0..rng.u8(..3)).for_each(|_| sim.step());
        }
        sim.settle();
        for subscriber in subscribers {
            let mut heard = [0; 3];
            while let Some(frame) = receive(&mut sim, subscriber) {
                let (index, number) = last_word(&frame).split_once(':').unwrap();
                let expected = &mut heard[index.parse::<usize>().unwrap()];
                assert_eq!(number, expected.to_string(), "{frame}");
                *expected += 1;
            }
            assert_eq!(heard, sent);
        }
        assert_nothing_is_left(sim, &[&subscribers[..], &publishers].concat());
    });
}

/// A client-side cache. An invalidation that was lost, or that overtook the reply which it
/// concerns, would leave a stale value in it.
struct Cache {
    client: ClientId,
    asked: VecDeque<usize>,
    values: [Option<String>; 4],
}

impl Cache {
    fn catch_up(&mut self, sim: &mut Simulation) {
        while let Some(frame) = receive(sim, self.client) {
            match frame.strip_prefix(">[\"invalidate\", ") {
                Some("nil]") => self.values = Default::default(),
                Some(keys) => {
                    let keys = keys.split('"').filter_map(|key| key.parse::<usize>().ok());
                    keys.for_each(|key| self.values[key] = None);
                }
                None => self.values[self.asked.pop_front().unwrap()] = Some(frame),
            }
        }
    }
}

#[test]
fn a_tracking_clients_cache_never_stays_stale() {
    for_each_seed(32, |seed| {
        let (mut sim, mut rng) = start(seed);
        let mut caches = ["CLIENT TRACKING ON", "CLIENT TRACKING ON BCAST"].map(|tracking| {
            let client = prepared(&mut sim, &["HELLO 3", tracking]);
            Cache { client, asked: VecDeque::new(), values: Default::default() }
        });
        let ([reader, writers @ ..], mut compared) = ([(); 3].map(|()| sim.connect()), 0);
        for burst in 0..20 {
            for value in 10 * burst..10 * burst + 4 {
                let [key, other, read] = [(); 3].map(|()| rng.usize(..4));
                let write = match rng.u8(..16) {
                    0 => "FLUSHALL".into(),
                    1..4 => format!("MSET {key} {value} {other} {value}"),
                    4..7 => format!("RENAME {key} {other}"),
                    _ => format!("SET {key} {value}"),
                };
                sim.send_line(writers[rng.usize(..writers.len())], &write);
                for cache in &mut caches {
                    sim.send_line(cache.client, &format!("GET {read}"));
                    cache.asked.push_back(read);
                }
                (0..rng.u8(..4)).for_each(|_| sim.step());
            }
            sim.settle();
            caches.iter_mut().for_each(|cache| cache.catch_up(&mut sim));
            (0..4).for_each(|key| sim.send_line(reader, &format!("GET {key}")));
            sim.settle();
            for key in 0..4 {
                let current = receive(&mut sim, reader).unwrap();
                for cached in caches.iter().filter_map(|cache| cache.values[key].as_ref()) {
                    assert_eq!(*cached, current, "key {key}, after burst {burst}");
                    compared += 1;
                }
            }
        }
        assert!(compared > 0);
        let clients = [&caches.map(|cache| cache.client)[..], &writers, &[reader]].concat();
        assert_nothing_is_left(sim, &clients);
    });
}

/// Far longer than a release takes, in milliseconds.
const LEASE_MS: i64 = 1000;

const RELEASES: [&str; 3] = [
    "DELEX lock IFEQ",
    "DELIFEQ lock",
    "EVAL \"if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end \
     return 0\" 1 lock",
];

/// In each lap every client tries for the lock while giving up a token that it does not hold.
#[test]
fn a_lock_has_one_holder_and_only_that_one_frees_it() {
    for_each_seed(32, |seed| {
        let (mut sim, mut rng) = start(seed);
        let clients = [(); 5].map(|()| sim.connect());
        for lap in 1..=10 {
            let mut release = |sim: &mut Simulation, index: usize, lap| {
                let command = RELEASES[rng.usize(..RELEASES.len())];
                sim.send_line(clients[index], &format!("{command} {index}:{lap}"));
            };
            let replies = |sim: &mut Simulation| {
                sim.settle();
                clients.map(|client| receive(sim, client).unwrap())
            };
            for (index, client) in clients.into_iter().enumerate() {
                sim.send_line(client, &format!("SET lock {index}:{lap} NX PX {LEASE_MS}"));
                release(&mut sim, index, lap - 1);
            }
            let holds = replies(&mut sim).map(|reply| u8::from(reply == "OK"));
            assert_eq!(holds.iter().sum::<u8>(), 1);
            assert_eq!(replies(&mut sim), ["0"; 5]);

            if lap % 3 == 0 {
                // The holder stalls, and its release comes in the next lap.
                sim.advance_clock(LEASE_MS + 1);
            } else {
                (0..clients.len()).for_each(|index| release(&mut sim, index, lap));
                assert_eq!(replies(&mut sim), holds.map(|holds| holds.to_string()));
            }
        }
        assert_nothing_is_left(sim, &clients);
    });
}
