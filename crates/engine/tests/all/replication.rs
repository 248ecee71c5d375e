//! The stream across changes of role, under the simulator's schedules.

use std::iter;

use darter_config::Settings;
use darter_engine::replication::Assignment;
use darter_engine::sim::{ClientId, Simulation};
use darter_engine::write_log::Reader;

use crate::cases::render;

/// A primary with one replica, whose end of the link the test plays.
struct Pair {
    sim: Simulation,
    reader: Reader,
    admin: ClientId,
    replica: ClientId,
}

impl Pair {
    fn new(seed: u64) -> Self {
        let mut sim = Simulation::new(Settings::default(), 4, seed);
        let (reader, admin, replica) =
            (sim.server().take_log_reader(), sim.connect(), sim.connect());
        let mut pair = Pair { sim, reader, admin, replica };
        // A full sync that nobody carries out turns the stream on, and the replica takes it from 0.
        let first = pair.sim.connect();
        pair.ask(first, "PSYNC ? -1");
        pair.sim.hang_up(first);
        let id = pair.field("master_replid");
        assert_eq!(pair.ask(replica, &format!("PSYNC {id} 1")), ["CONTINUE"]);
        pair
    }

    fn ask(&mut self, client: ClientId, command: &str) -> Vec<String> {
        self.sim.send_line(client, command);
        self.replies(client)
    }

    fn replies(&mut self, client: ClientId) -> Vec<String> {
        for _ in 0..3 {
            self.sim.settle();
            self.reader.read();
        }
        self.sim.settle();
        iter::from_fn(|| self.sim.reply(client)).map(|it| render(&mut &it[..])).collect()
    }

    fn field(&mut self, name: &str) -> String {
        let info = self.ask(self.admin, "INFO replication").concat();
        let line = info.split("\\r\\n").find_map(|line| line.strip_prefix(&format!("{name}:")));
        line.unwrap().into()
    }

    /// Sends `command` amid writes on every core. Returns how many of those were answered as done.
    fn race(&mut self, command: &str) -> usize {
        let writers: Vec<_> = (0..8).map(|_| self.sim.connect()).collect();
        for step in 0..40 {
            for (index, writer) in writers.iter().enumerate() {
                self.sim.send_line(*writer, &format!("INCR key{}", index + step));
            }
            if step == 20 {
                self.sim.send_line(self.admin, command);
            }
            self.sim.step();
            self.reader.read();
        }
        assert_eq!(self.replies(self.admin), ["OK"]);
        let replies = writers.iter().flat_map(|writer| self.replies(*writer));
        replies.filter(|reply| !reply.starts_with("-READONLY")).count()
    }

    fn streamed_writes(&mut self) -> usize {
        self.replies(self.replica).iter().filter(|command| command.contains("INCR")).count()
    }
}

#[test]
fn no_write_slips_past_the_stream_on_demotion() {
    for seed in 0..40 {
        let mut pair = Pair::new(seed);
        let done = pair.race("REPLICAOF 127.0.0.1 1");
        assert_eq!(pair.streamed_writes(), done, "seed {seed}");
        let mut assignments = pair.sim.server().clone().take_assignments();
        let Some(Assignment::Follow(uplink)) = assignments.nth(1) else { panic!("seed {seed}") };
        let offset: u64 = pair.field("master_repl_offset").parse().unwrap();
        assert_eq!(uplink.request()[2], (offset + 1).to_string(), "seed {seed}");
    }
}

#[test]
fn a_failover_waits_for_every_admitted_write() {
    for seed in 0..40 {
        let mut pair = Pair::new(seed);
        let done = pair.race("FAILOVER");
        assert_eq!(pair.streamed_writes(), done, "seed {seed}");
        let offset: u64 = pair.field("master_repl_offset").parse().unwrap();
        for (acknowledged, role) in [(offset - 1, "master"), (offset, "slave")] {
            pair.ask(pair.replica, &format!("REPLCONF ACK {acknowledged}"));
            assert_eq!(pair.field("role"), role, "seed {seed}");
        }
    }
}

#[test]
fn wait_counts_a_replica_once_it_has_the_pipelined_write() {
    const STREAM: [&str; 3] =
        [r#"["SELECT", "0"]"#, r#"["INCR", "k"]"#, r#"["REPLCONF", "GETACK", "*"]"#];
    // SELECT and INCR, as they are encoded.
    const WRITTEN: usize = 23 + 21;
    for seed in 0..10 {
        let mut pair = Pair::new(seed);
        let writer = pair.sim.connect();
        pair.ask(pair.replica, "REPLCONF ACK 0");
        pair.sim.send_line(writer, "INCR k");
        assert_eq!(pair.ask(writer, "WAIT 1 0"), ["1"]);
        assert_eq!(pair.ask(pair.replica, &format!("REPLCONF ACK {}", WRITTEN - 1)), STREAM);
        assert!(pair.replies(writer).is_empty(), "seed {seed}");
        pair.sim.send_line(pair.replica, &format!("REPLCONF ACK {WRITTEN}"));
        assert_eq!(pair.replies(writer), ["1"], "seed {seed}");
    }
}

#[test]
fn an_announced_host_has_a_longest_length() {
    let mut pair = Pair::new(0);
    for (len, reply) in [(255, "OK"), (256, "-ERR")] {
        let replies = pair.ask(pair.admin, &format!("REPLCONF ip-address {}", "a".repeat(len)));
        assert!(replies[0].starts_with(reply), "{replies:?}");
    }
}
