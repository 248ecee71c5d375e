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
    let mut rig = Rig::new(4, 1);
    let stuck = rig.sim.key_on(ShardId::new(1), "key");
    let [slow, listener] = [2, 3].map(|it| rig.sim.connect_to(ShardId::new(it)));
    rig.pipe(listener, ["SUBSCRIBE news"]);
    rig.sim.freeze(ShardId::new(1));
    rig.pipe(slow, [format!("GET {stuck}")]);
    let publish = format!("PUBLISH news {}", "x".repeat(500_000));
    let published = (0..MESSAGES).map(|_| rig.ask_all([&publish]).len()).sum::<usize>();
    assert_eq!(published, 9);
    rig.sim.thaw();
    assert_eq!(rig.replies(listener).len(), MESSAGES);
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
