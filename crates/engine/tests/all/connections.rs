//! Connections that end at awkward moments, and those that send faster than they are served.

use darter_sequencer::ShardId;

use crate::rig::Rig;
use crate::seeds::for_each_seed;

#[test]
fn a_subscriber_may_end_while_its_requests_are_read() {
    for requests in
        ["PING\r\nSUBSCRIBE \"oops\r\n", "PING\r\nPOST / HTTP/1.1\r\n", "GET k\r\nPING\r\n"]
    {
        let mut rig = Rig::new(4, 1);
        let (busy, subscriber) = (ShardId::new(1), rig.sim.connect_to(ShardId::new(2)));
        let channel = rig.sim.key_on(busy, "news");
        rig.pipe(subscriber, [format!("SUBSCRIBE {channel}")]);
        rig.sim.stop_reading(subscriber);
        rig.ask(&format!("PUBLISH {channel} {}", "x".repeat(20_000)));
        rig.ask("CONFIG SET client-output-buffer-limit 'pubsub 20100 0 0'");
        rig.sim.freeze(busy);
        rig.sim.send_bytes(subscriber, requests.as_bytes());
        (0..100).for_each(|_| rig.sim.step_promptly());
        rig.sim.thaw();
        rig.sim.resume_reading(subscriber);
        rig.sim.hang_up(rig.admin);
        rig.sim.settle();
        assert!(rig.sim.is_closed(subscriber), "{requests}");
        assert_eq!(rig.sim.leftovers(), [""; 0]);
    }
}

#[test]
fn requests_are_run_though_their_sender_has_closed() {
    for_each_seed(8, |seed| {
        let mut rig = Rig::new(4, seed);
        let sender = rig.sim.connect();
        for _ in 0..100 {
            ["SELECT 0", "INCR n", "MULTI", "INCR n", "EXEC"]
                .iter()
                .for_each(|command| rig.sim.send_line(sender, command));
        }
        rig.sim.close(sender);
        rig.sim.settle();
        assert!(rig.sim.is_closed(sender));
        assert_eq!(rig.ask("GET n"), "\"200\"");
    });
}

#[test]
fn nothing_goes_to_a_blocked_client_whose_busy_core_has_not_seen_it_close() {
    let cases = [
        ("BLPOP # 0", "RPUSH # job", "LLEN #"),
        ("BLMOVE # # LEFT LEFT 0", "RPUSH # job other", "LPOS # other"),
        ("BZPOPMIN # 0", "ZADD # 1 job", "ZCARD #"),
    ];
    for (wait, give, count) in cases {
        let mut rig = Rig::new(4, 1);
        let (busy, key) = (ShardId::new(1), rig.sim.key_on(ShardId::new(2), "jobs"));
        let worker = rig.sim.connect_to(busy);
        rig.pipe(worker, [wait.replace('#', &key)]);
        rig.sim.freeze(busy);
        rig.sim.close(worker);
        assert_eq!(rig.ask_all([give, count].map(|it| it.replace('#', &key)))[1], "1", "{wait}");
        rig.sim.thaw();
        rig.sim.settle();
        assert_eq!(rig.info("blocked_clients"), 0);
    }
}

#[test]
fn a_sender_is_not_read_while_its_requests_wait() {
    let mut rig = Rig::new(4, 1);
    rig.ask("CONFIG SET client-query-buffer-limit 1mb");
    let (busy, loader) = (ShardId::new(1), rig.sim.connect_to(ShardId::new(2)));
    let write = format!("APPEND {} {}", rig.sim.key_on(busy, "key"), "x".repeat(100_000));
    rig.sim.freeze(busy);
    assert!(rig.pipe(loader, [&write; 100]).is_empty());
    assert!(rig.sim.unsent_bytes(loader) > 7_000_000);
    rig.sim.thaw();
    assert_eq!(rig.replies(loader).last().unwrap(), "10000000");
}

#[test]
fn a_sender_that_reads_only_at_the_end_may_send_any_pipeline() {
    let mut rig = Rig::new(2, 1);
    rig.ask("CONFIG SET client-query-buffer-limit 1mb");
    let (client, echo) = (rig.sim.connect(), format!("ECHO {}", "x".repeat(500_000)));
    rig.sim.stop_reading(client);
    rig.pipe(client, [&echo; 120]);
    assert!(rig.sim.unsent_bytes(client) > 0, "one that reads slowly is made to wait");
    rig.wait(2);
    assert_eq!(rig.sim.unsent_bytes(client), 0);
    rig.sim.resume_reading(client);
    rig.sim.settle();
    assert_eq!(rig.sim.unread(client).len(), 120 * "$500000\r\n\r\n".len() + 120 * 500_000);
}

#[test]
fn writes_run_behind_replies_that_are_never_read_and_reads_do_not() {
    for (inline, timeout) in [(false, 0), (true, 1)] {
        let mut rig = Rig::new(2, 1);
        rig.ask_all(["CONFIG SET timeout 0", "SETRANGE big 99999 x"]);
        let client = rig.sim.connect();
        rig.sim.stop_reading(client);
        let pairs = [["GET big", "INCR n"]; 300].concat();
        for line in pairs.into_iter().chain(["GET big"; 2000]) {
            match inline {
                true => rig.sim.send_bytes(client, format!("{line}\r\n").as_bytes()),
                false => rig.sim.send_line(client, line),
            }
        }
        rig.ask(&format!("CONFIG SET timeout {timeout}"));
        assert_ne!(rig.ask("GET n"), "\"300\"");
        for _ in 0..5 {
            rig.wait(1);
            rig.ask("PING");
        }
        assert_eq!(rig.ask("GET n"), "\"300\"");
        assert!(rig.info("keyspace_hits") < 400);
        assert_eq!(rig.sim.is_closed(client), timeout > 0);
    }
}

#[test]
fn unusual_writes_run_behind_replies_that_are_never_read() {
    let mut rig = Rig::new(2, 1);
    rig.ask("SETRANGE big 20000000 x");
    let client = rig.sim.connect();
    rig.sim.stop_reading(client);
    rig.pipe(client, ["GET big"]);
    rig.sim.send_bytes(client, "INCR n\r\nMIGRATE other 1 none 0 1\r\n".repeat(20).as_bytes());
    rig.sim.send_bytes(client, b" INCR n\r\n\"INCR\" n\r\n");
    rig.sim.settle();
    rig.wait(3);
    assert_eq!(rig.ask("GET n"), "\"22\"");
}
