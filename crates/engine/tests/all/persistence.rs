//! Snapshots and the write log, under the simulator's schedules.

use std::collections::BTreeMap;
use std::fs;
use std::sync::mpsc::{self, Sender};

use darter_config::{Enable, Settings};
use darter_engine::persistence::{Replay, apply, install, request_snapshot};
use darter_persistence::{
    Dataset, ExpiredKeys, ShardLoader, Snapshot, SnapshotRequest, split_by_shard,
};
use darter_rdb::{Checksum, Reader};
use darter_resp::{Frame, Reply, Request, split_words};
use darter_sequencer::Sequence;
use darter_sim::Simulation;
use darter_store::DbIndex;
use darter_write_log::{CommandStream, Consumer, Destination, Interest, Record};

/// Passes the write log on, until nobody is listening.
struct Follower(CommandStream, Sender<Vec<u8>>);

impl Follower {
    fn open() -> (Box<dyn Consumer>, mpsc::Receiver<Vec<u8>>) {
        let (sender, log) = mpsc::channel();
        (Box::new(Follower(CommandStream::new(Destination::File), sender)), log)
    }
}

impl Consumer for Follower {
    fn begin(&mut self, _: Sequence) {}

    fn accept(&mut self, record: &Record) {
        let mut commands = Reply::default();
        self.0.append(record, &mut commands);
        self.1.send(commands.contiguous().into()).ok();
    }

    fn flush(&mut self, _: Sequence) -> Interest {
        self.1.send(Vec::new()).map_or(Interest::Ended, |()| Interest::Continues)
    }
}

fn words(command: &str) -> Request {
    split_words(command.as_bytes()).unwrap()
}

/// A server with another number of shards, loaded from a snapshot.
fn restored(snapshot: &Snapshot, now: i64) -> Simulation {
    let (mut copy, mut file) = (Simulation::new(Settings::default(), 3, 1), Vec::new());
    copy.advance_clock(now - copy.now_ms());
    snapshot.write_to(&mut file).unwrap();
    let (server, mut reader) = (copy.server(), Reader::new(&file[..], Checksum::On).unwrap());
    let mut shards: Vec<_> = (0..3)
        .map(|_| ShardLoader::new(server.settings(), ExpiredKeys::Keep, server.platform()))
        .collect();
    while let Some(batch) = reader.next_batch().unwrap() {
        for (loader, keys) in shards.iter_mut().zip(split_by_shard(&batch, 3)) {
            loader.add(&batch, &keys).unwrap();
        }
    }
    let outcome = install(server, Dataset { shards, extras: reader.into_extras() });
    copy.settle();
    outcome.recv().unwrap().unwrap();
    copy
}

fn replay(copy: &mut Simulation, log: &mpsc::Receiver<Vec<u8>>) {
    let log: Vec<u8> = log.try_iter().flatten().collect();
    let mut replay = Replay::new(copy.server().clone(), 0, DbIndex(0));
    let outcomes: Vec<_> =
        log.chunks(997).map(|part| apply(copy.server(), replay.feed(part).unwrap())).collect();
    copy.settle();
    assert!(outcomes.iter().all(|outcome| outcome.recv().unwrap().is_ok()));
    assert_eq!(replay.position().0, log.len() as u64);
}

/// Every key's deadline and value, and the libraries, as the strings and numbers of replies.
fn contents(sim: &mut Simulation) -> BTreeMap<(u8, Vec<u8>), Vec<Vec<u8>>> {
    /// The strings and numbers up to the end of a stream's node counts, which depend on settings.
    const NODE_COUNTS: usize = 6;
    let client = sim.connect();
    let mut ask = |before: &str, key: Option<&[u8]>, after: &str| {
        let (before, after) = (words(before), words(after));
        sim.send(client, before.args().chain(key).chain(after.args()).collect::<Request>().args());
        sim.settle();
        let reply = sim.reply(client).unwrap();
        let (mut rest, mut leaves) = (&reply[..], Vec::new());
        while let Ok(frame) = Frame::read(&mut rest) {
            match frame {
                Frame::Bulk(text) | Frame::Status(text) => leaves.push(text.to_vec()),
                Frame::Int(number) => leaves.push(number.to_string().into()),
                _ => {}
            }
        }
        leaves
    };
    let mut found = BTreeMap::from([((u8::MAX, Vec::new()), ask("FUNCTION DUMP", None, ""))]);
    for db in 0..3 {
        ask(&format!("SELECT {db}"), None, "");
        for key in ask("KEYS *", None, "") {
            let mut ask = |before: &str, after: &str| ask(before, Some(&key), after);
            let mut value = match &ask("TYPE", "")[0][..] {
                b"set" => ask("SORT", "ALPHA"),
                b"hash" => {
                    let mut fields = ask("HGETALL", "").as_chunks::<2>().0.to_vec();
                    fields.sort();
                    let mut deadline = |name: &[u8]| {
                        ask("HPEXPIRETIME", &format!("FIELDS 1 \"{}\"", name.escape_ascii()))
                    };
                    fields
                        .iter()
                        .flat_map(|pair| [&pair[..], &deadline(&pair[0])].concat())
                        .collect()
                }
                b"stream" => [
                    ask("XINFO STREAM", "").split_off(NODE_COUNTS),
                    ask("XINFO GROUPS", ""),
                    ask("XRANGE", "- +"),
                ]
                .concat(),
                _ => ask("DUMP", ""),
            };
            value.extend(ask("PEXPIRETIME", ""));
            found.insert((db, key), value);
        }
    }
    found
}

#[test]
fn a_snapshot_during_transfers_has_the_whole_total_and_the_log_has_the_rest() {
    const ACCOUNTS: usize = 60;
    for seed in 0..12 {
        let mut sim = Simulation::new(Settings::default(), 4, seed);
        let mut rng = fastrand::Rng::with_seed(seed);
        let clients: Vec<_> = (0..5).map(|_| sim.connect()).collect();
        // Enough for each shard's sweep to take several turns.
        sim.send_line(clients[0], "CONFIG SET rdbcompression no");
        for index in 0..16 {
            sim.send_line(clients[0], &format!("SETRANGE ballast{index} 150000 x"));
        }
        sim.settle();

        let mut cuts = Vec::new();
        for step in 0..300 {
            let (from, to, amount) = (rng.usize(..ACCOUNTS), rng.usize(..ACCOUNTS), rng.u8(..));
            let (client, transfer) = (
                clients[rng.usize(..5)],
                format!("MULTI;DECRBY {from} {amount};INCRBY {to} {amount};EXEC"),
            );
            transfer.split(';').for_each(|command| sim.send_line(client, command));
            if step == 100 || step == 102 {
                let (follower, log) = Follower::open();
                cuts.push((
                    request_snapshot(sim.server(), SnapshotRequest::for_file(Some(follower))),
                    log,
                ));
            }
            (0..rng.usize(..12)).for_each(|_| sim.step());
        }
        sim.settle();
        sim.flush_log();
        for (snapshot, log) in cuts {
            let mut copy = restored(&snapshot.recv().unwrap(), sim.now_ms());
            let client = copy.connect();
            let sum = "EVAL 'local sum = 0 for i = 0, 99 do sum = sum + (redis.call(\"GET\", i) or 0) end return sum' 0";
            copy.send_line(client, sum);
            copy.settle();
            assert_eq!(copy.reply(client).unwrap(), b":0\r\n", "seed {seed}");
            replay(&mut copy, &log);
            let balances = |sim: &mut Simulation| {
                let (client, keys) = (sim.connect(), (0..ACCOUNTS).map(|it| format!(" {it}")));
                sim.send_line(client, &format!("MGET{}", keys.collect::<String>()));
                sim.settle();
                sim.reply(client).unwrap()
            };
            assert_eq!(balances(&mut copy), balances(&mut sim), "seed {seed}");
        }
    }
}

/// Another encoding, or Redis, could take these commands to mean other members. The key
/// `expired` is still there, and its DEL must come before what is stored in its place.
#[test]
fn a_result_that_is_left_open_is_logged_exactly() {
    for (command, logged) in [
        ("ZREMRANGEBYLEX z [b +", "ZREMRANGEBYRANK z 1 2"),
        ("ZRANGESTORE copy z (c - BYLEX REV LIMIT 0 1", "ZRANGESTORE copy z 1 1"),
        ("ZRANGESTORE z z [x + BYLEX", "ZRANGESTORE z z 1 0"),
        (
            "GEOSEARCHSTORE expired z FROMMEMBER b BYRADIUS 1 km COUNT 2 STOREDIST",
            "DEL expired ZADD expired 0 a 0 b",
        ),
        ("SORT z BY weight:* ALPHA STORE expired", "DEL expired RPUSH expired a b c"),
    ] {
        let mut settings = Settings::default();
        settings.enable_debug_command = Enable::Yes;
        let mut sim = Simulation::new(settings, 2, 1);
        let (follower, log) = Follower::open();
        let _snapshot = request_snapshot(sim.server(), SnapshotRequest::for_file(Some(follower)));
        sim.settle();
        let client = sim.connect();
        sim.send_line(client, "GEOADD z 1 1 a 1 1 b 1 1 c");
        sim.send_line(client, "DEBUG SET-ACTIVE-EXPIRE 0");
        sim.send_line(client, "SET expired old PX 10");
        sim.settle();
        sim.advance_clock(20);
        sim.send_line(client, command);
        sim.settle();
        sim.flush_log();
        let log = String::from_utf8(log.try_iter().flatten().collect()).unwrap();
        let words: Vec<_> = log.lines().filter(|line| !line.starts_with(['*', '$'])).collect();
        let words = words.join(" ");
        assert!(
            words.trim_end_matches(" EXEC").ends_with(logged),
            "{command} was logged as {words:?}"
        );
    }
}

/// The cases of every data family serve as the workload.
#[test]
fn the_write_log_and_a_snapshot_each_reproduce_the_data() {
    const FAMILIES: &str = "bitmap blocking generic geo hash hyperloglog list scripting set set_type sort stream string transaction zset";
    for family in FAMILIES.split(' ') {
        let path = format!("{}/tests/cases/{family}.txt", env!("CARGO_MANIFEST_DIR"));
        for (seed, case) in fs::read_to_string(path).unwrap().split("\n##").enumerate() {
            let mut sim = Simulation::new(Settings::default(), 1 + seed % 4, seed as u64);
            let (follower, log) = Follower::open();
            let empty = request_snapshot(sim.server(), SnapshotRequest::for_file(Some(follower)));
            sim.settle();
            let clients: Vec<_> = (0..10).map(|_| sim.connect()).collect();
            for line in case.lines().skip(1).filter(|line| !line.starts_with('#')) {
                let (client, line) = match line.as_bytes() {
                    [digit @ b'1'..=b'9', b'>', ..] => {
                        (clients[usize::from(digit - b'0')], &line[2..])
                    }
                    _ => (clients[1], line),
                };
                let command = format!(" {line}");
                let command = command.split(" -> ").next().unwrap().trim();
                match command.strip_prefix("@sleep ") {
                    Some(milliseconds) => sim.advance_clock(milliseconds.parse().unwrap()),
                    None => sim.send_line(client, command),
                }
                sim.settle();
            }
            let full = request_snapshot(sim.server(), SnapshotRequest::for_file(None));
            sim.settle();
            sim.flush_log();
            let title = format!("{family}:{}", case.lines().next().unwrap_or_default());
            let mut replayed = restored(&empty.recv().unwrap(), sim.now_ms());
            replay(&mut replayed, &log);
            let expected = contents(&mut sim);
            assert_eq!(contents(&mut replayed), expected, "the log of {title}");
            let mut loaded = restored(&full.recv().unwrap(), sim.now_ms());
            assert_eq!(contents(&mut loaded), expected, "the snapshot of {title}");
        }
    }
}

#[test]
fn the_log_stops_with_its_last_consumer_and_starts_again() {
    let mut sim = Simulation::new(Settings::default(), 4, 1);
    let client = sim.connect();
    for key in ["a", "b", "c"] {
        let (follower, log) = Follower::open();
        sim.send_line(client, "SET unlogged 1");
        sim.settle();
        sim.server().follow_log(follower);
        sim.settle();
        sim.send_line(client, &format!("DEL {key} unlogged"));
        sim.settle();
        sim.flush_log();
        let log: Vec<u8> = { log }.try_iter().flatten().collect();
        let text = String::from_utf8(log).unwrap();
        assert!(text.contains("DEL") && !text.contains("SET"), "{text:?}");
        sim.flush_log();
    }
}

#[test]
fn set_repl_chooses_who_gets_a_write_but_not_an_expiry() {
    let script = "for _, to in ipairs{'NONE', 'AOF', 'REPLICA', 'ALL'} do \
        redis.set_repl(redis['REPL_' .. to]) redis.call('set', 'for-' .. to, 1) end";
    for (destination, expected) in [
        (Destination::File, ["for-NONE", "for-NONE", "for-AOF", "for-ALL"]),
        (Destination::Replicas, ["for-NONE", "for-NONE", "for-REPLICA", "for-ALL"]),
    ] {
        let mut settings = Settings::default();
        settings.enable_debug_command = Enable::Yes;
        let mut sim = Simulation::new(settings, 3, 1);
        let (sender, log) = mpsc::channel();
        sim.server().follow_log(Box::new(Follower(CommandStream::new(destination), sender)));
        let client = sim.connect();
        sim.settle();
        sim.send_line(client, "DEBUG SET-ACTIVE-EXPIRE 0");
        sim.send_line(client, "SET for-NONE 1 PX 1");
        sim.settle();
        sim.advance_clock(2);
        sim.send_line(client, &format!("EVAL \"{script}\" 0"));
        sim.settle();
        sim.flush_log();
        let log = String::from_utf8(log.try_iter().flatten().collect()).unwrap();
        let keys: Vec<_> = log.lines().filter(|line| line.starts_with("for-")).collect();
        assert_eq!(keys, expected);
        assert!(log.contains("DEL\r\n$8\r\nfor-NONE"), "{log}");
    }
}

#[test]
fn the_log_has_the_new_name_of_every_command_that_has_one() {
    let mut settings = Settings::default();
    let new_name = |name: &str| if name == "srem" { String::new() } else { format!("{name}2") };
    let renamed = ["incr", "del", "multi", "exec", "select", "publish", "srem"];
    settings.rename_command = renamed.map(|name| (name.into(), new_name(name).into())).into();
    let mut sim = Simulation::new(settings, 3, 1);
    let (follower, log) = Follower::open();
    sim.server().follow_log(follower);
    sim.settle();
    let client = sim.connect();
    let sent = "SADD s a;SPOP s;MULTI2;INCR2 n;PUBLISH2 c m;SELECT2 1;INCR2 n;EXPIRE n 0;EXEC2";
    sent.split(';').for_each(|it| sim.send_line(client, it));
    sim.settle();
    sim.flush_log();
    let log = String::from_utf8(log.try_iter().flatten().collect()).unwrap();
    let words: Vec<_> = log.lines().filter(|line| !line.starts_with(['*', '$'])).collect();
    let expected = "select2 0 sadd s a SREM s a multi2 incr2 n select2 1 incr2 n del2 n exec2";
    assert_eq!(words.join(" "), expected);
}
