//! What everyday requests ask of other cores, in loans and messages.

use darter_engine::persistence::{Replay, apply};
use darter_resp::{Reply, Request};
use darter_sequencer::ShardId;
use darter_sim::ClientId;
use darter_store::DbIndex;

use crate::rig::Rig;
use crate::seeds::for_each_seed;

const UNLOCK: &str =
    "if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end return 0";

fn loans(rig: &Rig) -> u64 {
    rig.sim.server().telemetry.total(|it| &it.loans)
}

/// A server with a worker that waits on queues in shards 1 to 4, and a listener to notifications.
fn application() -> (Rig, Vec<String>, ClientId) {
    let mut rig = Rig::new(16, 1);
    let queues: Vec<_> = (1..=4).map(|it| rig.sim.key_on(ShardId::new(it), "queue")).collect();
    let (worker, listener) = (rig.sim.connect(), rig.sim.connect());
    rig.ask("CONFIG SET notify-keyspace-events Egx");
    rig.pipe(listener, ["PSUBSCRIBE __keyevent@*"]);
    rig.pipe(worker, [format!("BRPOP {} 0", queues.join(" "))]);
    (rig, queues, worker)
}

#[test]
fn everyday_requests_borrow_nothing_beside_a_waiter_and_a_listener() {
    let script = |source: &str| vec![format!("EVAL \"{source}\" 1 {{#}}lock token")];
    let lines = |lines: &[&str]| lines.iter().map(|it| it.to_string()).collect::<Vec<_>>();
    let gets = (0..8).map(|index| format!("GET key#:{index}"));
    let pipelines = [
        lines(&["GET key#"]),
        lines(&["ZADD scores# 1 a"]),
        script(UNLOCK),
        script(&format!("redis.call('PUBLISH', 'unlocked', KEYS[1]) {UNLOCK}")),
        script("return redis.call('RPUSH', KEYS[1] .. ':log', ARGV[1])"),
        script("local function get(key) return redis.call('GET', key) end return get(KEYS[1])"),
        lines(&["MULTI", "INCR rate#", "EXPIRE rate# 10", "EXEC"]),
        lines(&["MULTI", "SET key# v", "PUBLISH news #", "PING", "EXEC"]),
        lines(&["PING"]).into_iter().chain(gets).collect(),
        lines(&["SET key# v", "PUBLISH news #", "CLIENT SETNAME c", "GET other#"]),
        lines(&["RPUSH own# job", "BLMOVE own# own# LEFT LEFT 0", "BLPOP own# 0"]),
        lines(&["SUBSCRIBE news#", "UNSUBSCRIBE"]),
        lines(&["DBSIZE", "SCAN 0", "SCAN #", "INFO", "GET key#"]),
    ];
    let (mut rig, ..) = application();
    for pipeline in pipelines {
        let mut before = loans(&rig);
        for key in 0..10 {
            let replies = rig.ask_all(pipeline.iter().map(|it| it.replace('#', &key.to_string())));
            assert!(
                replies.len() == pipeline.len() && !replies.concat().contains("-ERR"),
                "{replies:?}"
            );
            // A script that is not known yet takes every shard.
            if key == 0 && pipeline[0].starts_with("EVAL") {
                before = loans(&rig);
            }
        }
        assert_eq!(loans(&rig), before, "{pipeline:?}");
    }
}

#[test]
fn a_write_borrows_the_shards_of_its_own_waiter_while_that_waits() {
    let (mut rig, queues, worker) = application();
    for (borrowed, served) in [(4, 1), (0, 0)] {
        let before = loans(&rig);
        rig.ask(&format!("LPUSH {} job", queues[2]));
        assert_eq!((loans(&rig) - before, rig.replies(worker).len()), (borrowed, served));
    }
}

#[test]
fn a_waiter_is_served_in_the_instant_of_whatever_wakes_it() {
    let push = "redis.call('RPUSH', ARGV[1], 'job') return 1";
    let derived = "redis.call('RPUSH', KEYS[1] .. ':first', 'job') return 1";
    for waker in [
        format!("EVAL \"{push}\" 0 {{q}}:first"),
        format!("EVAL \"{derived}\" 1 {{q}}"),
        "RPUSH {q}source job".into(),
    ] {
        let mut rig = Rig::new(16, 1);
        let [worker, mover] = [(); 2].map(|()| rig.sim.connect());
        rig.ask_all([&waker, "FLUSHALL"]);
        rig.pipe(worker, ["BLPOP {q}:first second third 0"]);
        rig.pipe(mover, ["BLMOVE {q}source {q}:first LEFT LEFT 0"]);
        assert_eq!(rig.ask_all([&waker, "LLEN {q}:first"]), ["1", "0"], "{waker}");
        assert_eq!(rig.replies(worker).len(), 1);
    }
}

#[test]
fn a_consumer_hears_that_its_stream_is_gone_even_if_another_takes_its_place() {
    let mut rig = Rig::new(16, 1);
    let (worker, create) = (rig.sim.connect(), |key| format!("XGROUP CREATE {key} g $ MKSTREAM"));
    rig.ask_all(["a", "b", "c"].map(create));
    rig.pipe(worker, ["XREADGROUP GROUP g w BLOCK 0 STREAMS a b c > > >"]);
    rig.ask_all(["DEL a other".into(), create("a")]);
    assert!(rig.replies(worker).concat().starts_with("-NOGROUP"));
}

#[test]
fn monitoring_does_not_spread_the_stall_of_one_shard() {
    for request in ["INFO", "SCAN 0", "DBSIZE", "PUBLISH news hello"] {
        let mut rig = Rig::new(4, 1);
        let [stuck, free] = [1, 2].map(|it| rig.sim.key_on(ShardId::new(it), "key"));
        let monitor = rig.sim.connect_to(ShardId::new(3));
        rig.sim.freeze(ShardId::new(1));
        rig.pipe(monitor, [&format!("GET {stuck}"), request]);
        assert_eq!(rig.ask(&format!("GET {free}")), "nil", "{request}");
    }
}

#[test]
fn a_scan_of_few_keys_takes_one_call_and_a_long_one_finds_each_key() {
    let mut rig = Rig::new(16, 1);
    for total in [7, 500] {
        rig.ask_all((0..total).map(|key| format!("SET k{key} v")));
        let (mut cursor, mut keys, mut calls) = ("0".to_string(), Vec::new(), 0);
        while calls == 0 || cursor != "0" {
            let page = rig.ask(&format!("SCAN {cursor}"));
            let mut words = page.split('"').skip(1).step_by(2).map(String::from);
            cursor = words.next().unwrap();
            keys.extend(words);
            calls += 1;
        }
        keys.sort();
        keys.dedup();
        assert_eq!((keys.len(), calls == 1), (total, total == 7));
    }
}

#[test]
fn sustained_work_on_every_shard_costs_under_four_messages_a_round() {
    for shards in [4, 16, ShardId::MAX_COUNT] {
        let mut rig = Rig::new(shards, 1);
        let clients = [(); 8].map(|()| rig.sim.connect());
        let mut totals = Vec::new();
        for millisecond in 0..140 {
            clients.iter().for_each(|client| rig.sim.send_line(*client, "RANDOMKEY"));
            while !rig.sim.is_settled() {
                rig.sim.step_promptly();
            }
            rig.sim.advance_clock(1);
            let telemetry = &rig.sim.server().telemetry;
            if millisecond % 100 == 39 {
                totals.push((telemetry.total(|it| &it.messages), telemetry.total(|it| &it.rounds)));
            }
        }
        let (messages, rounds) = (totals[1].0 - totals[0].0, totals[1].1 - totals[0].1);
        assert!(messages < 4 * rounds, "{messages} messages in {rounds} rounds on {shards} shards");
    }
}

#[test]
fn keys_expire_while_the_shards_travel_together() {
    let mut rig = Rig::new(4, 1);
    for key in 0..40 {
        rig.ask(&format!("EVAL \"redis.call('SET', 'k' .. (ARGV[1] + 0), 1, 'PX', 20)\" 0 {key}"));
    }
    for _ in 0..30 {
        rig.sim.advance_clock(10);
        rig.ask("CONFIG SET timeout 0");
    }
    assert_eq!(rig.ask("DBSIZE"), "0");
}

#[test]
fn a_log_is_applied_by_every_core_and_gives_what_one_would() {
    for_each_seed(8, |seed| {
        let (mut rng, mut log) = (fastrand::Rng::with_seed(seed), Reply::default());
        let crosses_shards = seed % 2 == 0;
        for value in 0..600 {
            let [a, b] = [(); 2].map(|()| rng.u8(..40));
            let line = match rng.u8(..if crosses_shards { 42 } else { 40 }) {
                0..10 => format!("APPEND s{a} {value}"),
                10..20 => format!("RPUSH l{a} {value}"),
                20..30 => format!("MSET s{a} {value} s{b} {value}"),
                30..38 => format!("DEL l{a} s{b}"),
                38..40 => format!("SELECT {}", a % 2),
                40 => format!("RPOPLPUSH l{a} l{b}"),
                _ if a == 0 => "SWAPDB 0 1".into(),
                _ => format!("COPY s{a} s{b}x REPLACE"),
            };
            Request::from_iter(line.split(' ')).args().encode(&mut log);
        }
        let [one, many] = [1, 8].map(|shards| {
            let mut rig = Rig::new(shards, seed);
            let mut replay = Replay::new(rig.sim.server().clone(), 0, DbIndex(0));
            let outcome = apply(rig.sim.server(), replay.feed(&log.contiguous()).unwrap());
            rig.sim.settle();
            outcome.recv().unwrap().unwrap();
            assert_eq!(loans(&rig) > 0, crosses_shards && shards > 1);
            rig.ask("DEBUG DIGEST")
        });
        assert_eq!(one, many);
    });
}
