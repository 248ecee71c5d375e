//! What listeners are sent while a shard is behind. The histories check the order at large.

use darter_sequencer::ShardId;

use crate::rig::Rig;

#[test]
fn a_cache_never_sees_half_of_an_mset() {
    for tracking in ["CLIENT TRACKING ON", "CLIENT TRACKING ON BCAST PREFIX data"] {
        let mut rig = Rig::new(4, 1);
        let [data, version] = [(1, "data"), (2, "version")]
            .map(|(shard, name)| rig.sim.key_on(ShardId::new(shard), name));
        let cache = rig.sim.connect_to(ShardId::new(3));
        rig.pipe(cache, ["HELLO 3", tracking, &format!("GET {data}")]);
        rig.sim.freeze(ShardId::new(1));
        rig.ask(&format!("MSET {data} 1 {version} 1"));
        assert!(rig.pipe(cache, [format!("GET {version}")]).is_empty());
        rig.sim.thaw();
        assert_eq!(
            rig.replies(cache),
            [format!(">[\"invalidate\", [\"{data}\"]]"), "\"1\"".into()]
        );
    }
}

#[test]
fn a_message_is_framed_for_the_protocol_at_its_place() {
    let mut rig = Rig::new(4, 1);
    let (stuck, listener) =
        (rig.sim.key_on(ShardId::new(1), "key"), rig.sim.connect_to(ShardId::new(3)));
    rig.pipe(listener, ["HELLO 3", "SUBSCRIBE news"]);
    rig.sim.freeze(ShardId::new(1));
    let slow = rig.sim.connect_to(ShardId::new(2));
    rig.pipe(slow, [format!("GET {stuck}")]);
    assert_eq!(rig.ask("PUBLISH news hello"), "1");
    assert!(rig.pipe(listener, ["RESET"]).is_empty());
    rig.sim.thaw();
    assert_eq!(rig.replies(listener), [r#">["message", "news", "hello"]"#, "RESET"]);
}

#[test]
fn publishers_wait_once_much_is_held_up_behind_a_slow_shard() {
    const MESSAGES: usize = 20;
    // The listener is on the slow shard's core, or on another.
    for core in [1, 3] {
        let mut rig = Rig::new(4, 1);
        let stuck = rig.sim.key_on(ShardId::new(1), "key");
        let [slow, listener] = [2, core].map(|it| rig.sim.connect_to(ShardId::new(it)));
        rig.pipe(listener, ["SUBSCRIBE news"]);
        rig.sim.freeze(ShardId::new(1));
        rig.pipe(slow, [format!("GET {stuck}")]);
        let publish = format!("PUBLISH news {}", "x".repeat(500_000));
        let published = (0..MESSAGES).map(|_| rig.ask_all([&publish]).len()).sum::<usize>();
        assert_eq!(published, 9, "on core {core}");
        rig.sim.thaw();
        assert_eq!(rig.replies(listener).len(), MESSAGES);
    }
}

/// Has the last core's shard lent to a request that waits for a frozen core.
fn lend_last_shard(rig: &mut Rig) {
    let [stuck, lent] = [1, 3].map(|it| rig.sim.key_on(ShardId::new(it), "key"));
    let slow = rig.sim.connect_to(ShardId::new(2));
    rig.sim.freeze(ShardId::new(1));
    assert!(rig.pipe(slow, [format!("RENAME {stuck} {lent}")]).is_empty());
}

#[test]
fn no_line_of_a_monitor_follows_its_reset() {
    let mut rig = Rig::new(4, 1);
    let (free, monitor) =
        (rig.sim.key_on(ShardId::new(0), "key"), rig.sim.connect_to(ShardId::new(3)));
    rig.pipe(monitor, ["MONITOR"]);
    lend_last_shard(&mut rig);
    rig.send_in_one_read(monitor, ["PUBSUB NUMPAT", "RESET"]);
    assert_eq!(rig.ask(&format!("GET {free}")), "nil");
    rig.sim.thaw();
    assert_eq!(rig.replies(monitor).last().unwrap(), "RESET");
}

#[test]
fn a_monitored_connection_opens_one_round_behind_a_slow_shard() {
    let mut rig = Rig::new(4, 1);
    let [monitor, client, killer] = [0, 3, 3].map(|it| rig.sim.connect_to(ShardId::new(it)));
    rig.pipe(monitor, ["MONITOR"]);
    lend_last_shard(&mut rig);
    let rounds = |rig: &Rig| rig.sim.server().telemetry.total(|it| &it.rounds);
    let before = rounds(&rig);
    for _ in 0..10 {
        rig.pipe(client, ["PING"]);
        assert!(rig.pipe(killer, ["SCRIPT KILL"])[0].starts_with("-NOTBUSY"));
    }
    assert_eq!(rounds(&rig) - before, 1);
    rig.sim.thaw();
    assert_eq!(rig.replies(client), ["PONG"; 10]);
}

#[test]
fn a_wait_ends_though_its_round_does_so_in_a_background_step() {
    for setup in [&[][..], &["HELLO 3", "CLIENT TRACKING ON"]] {
        let (mut rig, core) = (Rig::new(4, 1), ShardId::new(3));
        let (stuck, client) = (rig.sim.key_on(ShardId::new(1), "key"), rig.sim.connect_to(core));
        rig.pipe(client, setup);
        rig.sim.freeze(ShardId::new(1));
        rig.send_in_one_read(client, [&format!("SET {stuck} 1"), "WAIT 0 0"]);
        rig.sim.thaw();
        rig.sim.freeze(core);
        rig.sim.settle();
        rig.sim.step_in_background(core);
        assert_eq!(rig.replies(client), ["OK", "0"]);
    }
}

#[test]
fn info_counts_listeners_as_they_come_and_go() {
    const FIELDS: [&str; 9] = [
        "pubsub_clients",
        "pubsub_channels",
        "pubsub_patterns",
        "tracking_clients",
        "tracking_total_prefixes",
        "watching_clients",
        "total_watched_keys",
        "total_blocking_keys",
        "blocked_clients",
    ];
    Rig::each("timeout 0", |rig| {
        let clients = [(); 2].map(|()| rig.sim.connect());
        for client in clients {
            let setup = [
                "HELLO 3",
                "SUBSCRIBE a __keyspace@0__:a",
                "PSUBSCRIBE b*",
                "CLIENT TRACKING ON BCAST PREFIX c",
                "WATCH d e f",
                "BLPOP g h 0",
            ];
            rig.pipe(client, setup);
        }
        assert_eq!(FIELDS.map(|it| rig.info(it)), [2, 2, 1, 2, 1, 2, 3, 2, 2]);
        clients.into_iter().for_each(|client| rig.sim.hang_up(client));
        rig.sim.settle();
        assert_eq!(FIELDS.map(|it| rig.info(it)), [0; 9]);
    });
}
