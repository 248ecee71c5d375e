//! A pause has an exact place in the order.

use darter_sequencer::ShardId;

use crate::log_file::{LogFile, Replies};
use crate::rig::Rig;
use crate::seeds::{for_each_seed, shard_count};

#[test]
fn nothing_is_written_once_a_pause_has_begun() {
    let pause = "CLIENT PAUSE 1000 WRITE";
    for commands in [&[pause, "GET n"][..], &["MULTI", pause, "GET n", "EXEC"]] {
        for seed in 0..32 {
            let mut rig = Rig::new(shard_count(seed), seed);
            let writers = [(); 6].map(|()| rig.sim.connect());
            rig.ask("SET n 0");
            for step in 0..40 {
                writers.iter().for_each(|writer| rig.sim.send_line(*writer, "INCR n"));
                if step == 20 {
                    commands.iter().for_each(|command| rig.sim.send_line(rig.admin, command));
                }
                rig.sim.step();
            }
            let first = rig.replies(rig.admin).pop().unwrap();
            assert!(first.contains(&rig.ask("GET n")), "seed {seed}: {first}");
            rig.ask("CLIENT UNPAUSE");
            assert_eq!(rig.ask("GET n"), "\"240\"", "seed {seed}");
        }
    }
}

#[test]
fn a_write_in_flight_logs_what_it_did() {
    for_each_seed(32, |seed| {
        let mut rig = Rig::new(4, seed);
        let log = LogFile::open(&mut rig.sim, Replies::DoNotWait);
        let writer = rig.sim.connect();
        rig.ask_all(["DEBUG SET-ACTIVE-EXPIRE 0", "SET {a}one 1", "SET {a}old text PX 10"]);
        rig.sim.advance_clock(20);
        rig.sim.send_line(rig.admin, "CLIENT PAUSE 500 WRITE");
        (0..seed % 8).for_each(|_| rig.sim.step());
        rig.pipe(writer, ["BITOP OR {a}new {a}old {a}one", "INCR {a}new"]);
        rig.wait(1);
        rig.replies(rig.admin);
        assert_eq!(rig.ask("GET {a}new"), "\"2\"");
        let mut copy = log.replay(&mut rig.sim);
        let client = copy.connect();
        copy.send_line(client, "GET {a}new");
        copy.settle();
        assert_eq!(copy.reply(client).unwrap(), b"$1\r\n2\r\n");
    });
}

#[test]
fn the_fence_comes_down_if_its_command_never_runs() {
    let mut rig = Rig::new(4, 1);
    let (pauser, key) = (rig.sim.connect_to(ShardId::new(2)), rig.sim.key_on(ShardId::new(0), "k"));
    let id = rig.pipe(pauser, ["CLIENT ID"]).concat();
    rig.sim.freeze(ShardId::new(1));
    rig.pipe(pauser, ["CLIENT PAUSE 1000"]);
    let writer = rig.sim.connect_to(ShardId::new(0));
    rig.sim.send_line(writer, &format!("SET {key} kept"));
    rig.sim.close(writer);
    assert_eq!(rig.ask_all(["PING", &format!("CLIENT KILL ID {id}")]), ["PONG", "1"]);
    assert_eq!(rig.ask(&format!("GET {key}")), "\"kept\"");
    rig.sim.thaw();
    rig.sim.hang_up(rig.admin);
    rig.sim.settle();
    assert_eq!(rig.sim.leftovers(), [""; 0]);
}

#[test]
fn a_blocked_client_claims_nothing_during_a_pause() {
    Rig::each("hz 10", |rig| {
        let consumer = rig.sim.connect();
        rig.ask_all(["XGROUP CREATE s g $ MKSTREAM", "XADD s 1-1 f v"]);
        rig.ask("XREADGROUP GROUP g first STREAMS s >");
        rig.pipe(consumer, ["XREADGROUP GROUP g second BLOCK 0 CLAIM 500 STREAMS s >"]);
        rig.ask("CLIENT PAUSE 1500 WRITE");
        rig.wait(1);
        assert!(rig.replies(consumer).is_empty());
        rig.wait(1);
        assert_eq!(rig.replies(consumer).len(), 1);
    });
}

#[test]
fn a_paused_client_counts_as_blocked() {
    let mut rig = Rig::new(3, 1);
    let [stays, leaves] = [(); 2].map(|()| rig.sim.connect());
    rig.ask("CLIENT PAUSE 5000 WRITE");
    rig.pipe(stays, ["SET key value"]);
    rig.pipe(leaves, ["SET key value"]);
    assert_eq!(rig.info("blocked_clients"), 2);
    rig.sim.hang_up(leaves);
    rig.sim.settle();
    assert_eq!(rig.info("blocked_clients"), 1);
    rig.ask("CLIENT UNPAUSE");
    assert_eq!(rig.info("blocked_clients"), 0);
}
