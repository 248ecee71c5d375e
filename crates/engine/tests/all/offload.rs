//! Commands that wait for a file or another server leave their core free.

use std::path::Path;

use darter_config::Settings;
use darter_sequencer::ShardId;
use darter_sim::Simulation;

use crate::rig::Rig;

const CONFIG: &str = "/darter.conf";

fn rig(shards: usize, seed: u64) -> Rig {
    let mut settings = Settings::default();
    settings.config_file = Some(CONFIG.into());
    settings.aclfile = Some("/users.acl".into());
    let files = [(CONFIG, &b""[..]), ("/users.acl", b"")];
    let mut sim = Simulation::with_files(settings, shards, seed, &files).unwrap();
    Rig { admin: sim.connect_to(ShardId::new(0)), sim }
}

#[test]
fn a_core_serves_others_while_one_client_waits_for_the_disk_or_the_network() {
    let failure = "-IOERR error or timeout writing to target instance";
    for (command, answer) in [
        ("CONFIG REWRITE", "OK"),
        ("ACL SAVE", "OK"),
        ("ACL LOAD", "OK"),
        ("MIGRATE other 1 k 0 1000", failure),
    ] {
        for shards in [1, 4] {
            let mut rig = rig(shards, 3);
            let other = rig.sim.connect_to(ShardId::new(0));
            rig.ask("SET k v");
            rig.sim.stall_disk();
            assert_eq!(rig.ask_all([command, "STRLEN k"]), [""; 0], "{command}");
            assert_eq!(rig.pipe(other, ["PING"]), ["PONG"], "{command}");
            rig.sim.thaw();
            assert_eq!(rig.replies(rig.admin), [answer, "1"]);
        }
    }
}

#[test]
fn a_transaction_stays_whole_while_it_waits() {
    for seed in 0..20 {
        let mut rig = rig(1 + seed as usize % 4, seed);
        let (reader, worker) = (rig.sim.connect(), rig.sim.connect());
        rig.pipe(worker, ["BLPOP jobs 0"]);
        rig.sim.stall_disk();
        let queued =
            ["INCR n", "RPUSH jobs a", "CONFIG REWRITE", "ACL SAVE", "LLEN jobs", "INCR n"];
        rig.ask_all(
            ["CONFIG SET maxclients 77", "MULTI"].into_iter().chain(queued).chain(["EXEC"]),
        );
        assert!(rig.pipe(reader, ["INCRBY n 0"]).is_empty() && rig.replies(worker).is_empty());
        rig.sim.thaw();
        assert_eq!(rig.replies(rig.admin).last().unwrap(), "[1, 1, OK, OK, 1, 2]");
        assert_eq!(rig.replies(reader), ["2"]);
        assert_eq!(rig.replies(worker), [r#"["jobs", "a"]"#]);
        let file = rig.sim.platform().read_file(Path::new(CONFIG)).unwrap();
        assert!(String::from_utf8(file).unwrap().contains("maxclients 77"));
    }
}

#[test]
fn a_client_that_leaves_while_it_waits_leaves_nothing_behind() {
    for seed in 0..20 {
        let mut rig = rig(3, seed);
        rig.ask("SET k v");
        rig.sim.stall_disk();
        rig.ask("MIGRATE other 1 k 0 1000");
        rig.sim.hang_up(rig.admin);
        rig.sim.settle();
        rig.sim.thaw();
        rig.sim.settle();
        assert_eq!(rig.sim.leftovers(), [""; 0]);
    }
}

#[test]
fn no_time_passes_and_nothing_is_evicted_in_a_transaction_that_waits() {
    for shards in [1, 4] {
        let mut rig = rig(shards, 1);
        rig.ask("CONFIG SET maxmemory 20mb maxmemory-policy volatile-lru");
        rig.sim.stall_disk();
        let queued = ["SETRANGE a 30000000 x", "PEXPIRE a 200", "ACL SAVE", "STRLEN a", "PTTL a"];
        rig.ask_all(["MULTI"].into_iter().chain(queued).chain(["EXEC"]));
        rig.sim.advance_clock(400);
        rig.sim.thaw();
        assert_eq!(rig.replies(rig.admin).last().unwrap(), "[30000001, 1, OK, 30000001, 200]");
    }
}

#[test]
fn a_monitor_sees_a_command_that_waits_in_its_place() {
    let mut rig = rig(3, 1);
    let monitor = rig.sim.connect();
    rig.pipe(monitor, ["MONITOR"]);
    rig.ask_all(["MULTI", "SET k v", "MIGRATE other 1 k 0 10", "GET k", "EXEC"]);
    let lines = rig.replies(monitor);
    let names: Vec<_> = lines.iter().map(|line| line.split('"').nth(1).unwrap()).collect();
    assert_eq!(names, ["MULTI", "SET", "MIGRATE", "GET", "EXEC"]);
}
