//! The limits on clients, each at its boundary.

use crate::rig::Rig;

/// Makes `GET value` answer with exactly so many bytes, of five or six digits.
fn set_reply_size(rig: &mut Rig, bytes: usize) {
    let framing = format!("${bytes}\r\n\r\n").len();
    rig.ask_all(["DEL value", &format!("SETRANGE value {} x", bytes - framing - 1)]);
}

#[test]
fn the_client_beyond_maxclients_is_told_so() {
    Rig::each("maxclients 2", |rig| {
        let (last, extra) = (rig.sim.connect(), rig.sim.connect());
        assert_eq!(rig.pipe(last, ["PING"]), ["PONG"]);
        assert_eq!(rig.pipe(extra, ["PING"]), ["-ERR max number of clients reached"]);
        assert!(rig.sim.is_closed(extra));
        assert_eq!(rig.info("rejected_connections"), 1);
        rig.pipe(last, ["QUIT"]);
        let next = rig.sim.connect();
        assert_eq!(rig.pipe(next, ["PING"]), ["PONG"]);
    });
}

#[test]
fn timeout_drops_the_idle_but_not_those_who_wait() {
    Rig::each("timeout 3", |rig| {
        let clients = ["PING", "BLPOP list 0", "SUBSCRIBE news", "MONITOR"].map(|command| {
            let client = rig.sim.connect();
            rig.pipe(client, [command]);
            client
        });
        rig.wait(3);
        assert!(!rig.sim.is_closed(clients[0]));
        rig.wait(1);
        assert_eq!(clients.map(|client| rig.sim.is_closed(client)), [true, false, false, false]);
    });
}

#[test]
fn timeout_drops_a_client_that_has_stopped_reading() {
    Rig::each("timeout 3", |rig| {
        let client = rig.sim.connect();
        rig.sim.stop_reading(client);
        rig.pipe(client, ["PING"]);
        rig.wait(4);
        assert!(rig.sim.is_closed(client));
    });
}

#[test]
fn waiting_input_and_queued_commands_share_the_query_limit() {
    Rig::each("client-query-buffer-limit 1mb", |rig| {
        let (client, header) = (rig.sim.connect(), b"*2\r\n$4\r\nECHO\r\n$2000000\r\n");
        rig.sim.send_bytes(client, header);
        for (len, is_closed) in [((1 << 20) - header.len(), false), (1, true)] {
            rig.sim.send_bytes(client, &vec![b'x'; len]);
            rig.sim.settle();
            assert_eq!(rig.sim.is_closed(client), is_closed);
        }
        let (client, echo) = (rig.sim.connect(), format!("ECHO {}", "x".repeat(600_000)));
        assert_eq!(rig.pipe(client, ["MULTI", &echo]), ["OK", "QUEUED"]);
        rig.pipe(client, [&echo]);
        assert!(rig.sim.is_closed(client));
        assert_eq!(rig.info("client_query_buffer_limit_disconnections"), 2);
    });
}

#[test]
fn the_hard_limit_holds_for_one_reply_a_pipeline_and_a_transaction() {
    Rig::each("client-output-buffer-limit 'normal 50000 0 0'", |rig| {
        let cases: [(usize, &[&str], bool); 5] = [
            (49_999, &["GET value"], false),
            (50_000, &["GET value"], true),
            (30_000, &["GET value"; 3], true),
            (30_000, &["MGET value a b c value d"], true),
            (30_000, &["MULTI", "GET value", "GET value", "EXEC"], true),
        ];
        for (bytes, commands, is_closed) in cases {
            set_reply_size(rig, bytes);
            let client = rig.sim.connect();
            rig.sim.stop_reading(client);
            rig.pipe(client, commands);
            assert_eq!(rig.sim.is_closed(client), is_closed, "{commands:?}");
        }
        assert_eq!(rig.info("client_output_buffer_limit_disconnections"), 4);
    });
}

#[test]
fn a_subscriber_may_be_over_the_soft_limit_for_a_while() {
    Rig::each("client-output-buffer-limit 'pubsub 100000 20000 3'", |rig| {
        let [slow, stuck, flooded] = ["a", "a", "a b"].map(|channels| {
            let client = rig.sim.connect();
            rig.pipe(client, [format!("SUBSCRIBE {channels}")]);
            rig.sim.stop_reading(client);
            client
        });
        rig.ask(&format!("PUBLISH a {}", "x".repeat(30_000)));
        rig.ask(&format!("PUBLISH b {}", "x".repeat(70_000)));
        rig.wait(2);
        assert_eq!([slow, stuck, flooded].map(|it| rig.sim.is_closed(it)), [false, false, true]);
        rig.sim.resume_reading(slow);
        rig.wait(1);
        assert_eq!([slow, stuck].map(|it| rig.sim.is_closed(it)), [false, true]);
    });
}

#[test]
fn a_client_that_does_not_read_waits_evicts_nothing_and_loses_nothing() {
    Rig::each("maxmemory 1mb maxmemory-policy allkeys-lru", |rig| {
        set_reply_size(rig, 200_000);
        let client = rig.sim.connect();
        rig.sim.stop_reading(client);
        rig.pipe(client, ["GET value", "INCR served"].repeat(100));
        let served: usize = rig.ask("INCRBY served 0").parse().unwrap();
        // 8 MB of replies, and at most one run of 32 requests beyond that.
        assert!((41..=58).contains(&served), "{served}");
        rig.sim.resume_reading(client);
        rig.sim.settle();
        assert_eq!(std::iter::from_fn(|| rig.sim.reply(client)).count(), 200);
        assert_eq!(rig.info("evicted_keys"), 0);
    });
}

#[test]
fn maxmemory_clients_drops_the_largest_that_is_not_exempt() {
    Rig::each("maxmemory-clients 1000000", |rig| {
        let hoard = |rig: &mut Rig, bytes, no_evict| {
            set_reply_size(rig, bytes);
            let client = rig.sim.connect();
            rig.pipe(client, [format!("CLIENT NO-EVICT {no_evict}")]);
            rig.sim.stop_reading(client);
            rig.pipe(client, ["GET value"]);
            rig.wait(1);
            client
        };
        let clients = [(500_000, "on"), (300_000, "off"), (190_000, "off")];
        let clients = clients.map(|(bytes, no_evict)| hoard(rig, bytes, no_evict));
        assert_eq!(rig.info("evicted_clients"), 0);
        hoard(rig, 20_000, "off");
        assert_eq!(clients.map(|client| rig.sim.is_closed(client)), [false, true, false]);
        assert_eq!(rig.info("evicted_clients"), 1);
    });
}

#[test]
fn maxmemory_clients_counts_what_a_session_keeps() {
    Rig::each("maxmemory-clients 1000000", |rig| {
        for command in ["WATCH", "SUBSCRIBE", "PSUBSCRIBE", "CLIENT TRACKING ON BCAST PREFIX"] {
            let client = rig.sim.connect();
            for index in 0..110 {
                assert!(index > 10 || !rig.sim.is_closed(client), "{command}");
                rig.pipe(client, [format!("{command} {index}:{}", "x".repeat(10_000))]);
                rig.sim.advance_clock(1);
            }
            assert!(rig.sim.is_closed(client), "{command}");
        }
    });
}
