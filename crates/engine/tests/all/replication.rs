//! The stream across changes of role, restarts and shutdowns, under the simulator's schedules.

use std::iter;

use darter_base::{Caller, Peer};
use darter_config::{Primary, Settings};
use darter_engine::replication::{
    LinkInput, LinkTask, final_position, resume_stream, take_link_tasks,
};
use darter_replication::{ReplicaOptions, Replication, ReplicationPosition, Work};
use darter_resp::{Reply, split_words};
use darter_sequencer::ShardId;
use darter_sim::{ClientId, Simulation};
use darter_store::DbIndex;

use crate::cases::render;

const SHUTDOWN_FAILED: &str = "-ERR Errors trying to SHUTDOWN. Check logs.";

/// A server with one link, whose other end the test plays.
struct Pair {
    sim: Simulation,

    admin: ClientId,
    replica: ClientId,
}

impl Pair {
    fn new(seed: u64) -> Self {
        let mut pair = Pair::unlinked(Settings::default(), seed);
        // A full sync that nobody carries out turns the stream on, and the replica takes it from 0.
        let first = pair.sim.connect();
        pair.ask(first, "PSYNC ? -1");
        pair.sim.hang_up(first);
        let id = pair.field("master_replid");
        assert_eq!(pair.ask(pair.replica, &format!("PSYNC {id} 1")), ["CONTINUE"]);
        pair
    }

    fn unlinked(settings: Settings, seed: u64) -> Self {
        let mut sim = Simulation::new(settings, 4, seed);
        let (admin, replica) = (sim.connect(), sim.connect());
        Pair { sim, admin, replica }
    }

    /// A writable replica, and the way in for its primary's stream.
    fn following(seed: u64) -> (Self, LinkInput) {
        let mut settings = Settings::default();
        settings.replicaof = Some(Primary { host: "127.0.0.1".into(), port: 1 });
        settings.replica_read_only = false;
        let mut pair = Pair::unlinked(settings, seed);
        resume_stream(pair.sim.server(), position(), Vec::new());
        pair.sim.settle();
        let task = take_link_tasks(pair.sim.server().clone()).next();
        let Some(LinkTask::Follow(link)) = task else { panic!("seed {seed}") };
        let input = link.open(Peer::default(), None).unwrap();
        (pair, input)
    }

    fn feed(&mut self, input: &mut LinkInput, commands: &[&str]) {
        let mut stream = Reply::default();
        for command in commands {
            split_words(command.as_bytes()).unwrap().args().encode(&mut stream);
        }
        input.feed(&stream.contiguous());
        self.replies(self.admin);
    }

    fn pass(&mut self, milliseconds: i64) {
        self.sim.advance_clock(milliseconds);
        self.replies(self.admin);
    }

    fn has_shut_down(&self) -> bool {
        self.sim.server().persistence.update(|status| status.closed_at.is_some())
    }

    fn ask(&mut self, client: ClientId, command: &str) -> Vec<String> {
        self.sim.send_line(client, command);
        self.replies(client)
    }

    fn replies(&mut self, client: ClientId) -> Vec<String> {
        for _ in 0..3 {
            self.sim.settle();
            self.sim.flush_log();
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
            self.sim.flush_log();
        }
        assert_eq!(self.replies(self.admin), ["OK"]);
        let replies = writers.iter().flat_map(|writer| self.replies(*writer));
        replies.filter(|reply| !reply.starts_with("-READONLY")).count()
    }

    fn streamed_writes(&mut self) -> usize {
        self.replies(self.replica).iter().filter(|command| command.contains("INCR")).count()
    }
}

fn position() -> ReplicationPosition {
    ReplicationPosition::parse(&"a".repeat(ReplicationPosition::ID_LEN), "100").unwrap()
}

#[test]
fn no_write_slips_past_the_stream_on_demotion() {
    for seed in 0..40 {
        let mut pair = Pair::new(seed);
        let done = pair.race("REPLICAOF 127.0.0.1 1");
        assert_eq!(pair.streamed_writes(), done, "seed {seed}");
        let mut tasks = take_link_tasks(pair.sim.server().clone());
        let Some(LinkTask::Follow(link)) = tasks.nth(1) else { panic!("seed {seed}") };
        let offset: u64 = pair.field("master_repl_offset").parse().unwrap();
        assert_eq!(link.request()[2], (offset + 1).to_string(), "seed {seed}");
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

#[test]
fn wait_in_a_transaction_counts_no_replica_for_its_own_write() {
    let mut pair = Pair::new(0);
    pair.ask(pair.replica, "REPLCONF ACK 0");
    for (command, replies) in [("GET k", "[nil, 1]"), ("INCR k", "[1, 0]")] {
        for queued in ["MULTI", command, "WAIT 1 0"] {
            pair.ask(pair.admin, queued);
        }
        assert_eq!(pair.ask(pair.admin, "EXEC"), [replies]);
    }
}

#[test]
fn newlines_keep_a_replica_from_timing_out() {
    let mut pair = Pair::new(0);
    for _ in 0..5 {
        pair.sim.send_bytes(pair.replica, b"\n");
        pair.pass(0);
        pair.pass(60_000);
        assert!(!pair.sim.is_closed(pair.replica));
    }
    pair.pass(1000);
    assert!(pair.sim.is_closed(pair.replica));
}

#[test]
fn a_shutdown_pauses_writes_until_the_replica_acknowledges() {
    for seed in 0..10 {
        let mut pair = Pair::new(seed);
        let [stopper, writer] = [pair.sim.connect(), pair.sim.connect()];
        pair.ask(writer, "INCR k");
        let offset: u64 = pair.field("master_repl_offset").parse().unwrap();
        assert!(pair.ask(stopper, "SHUTDOWN NOSAVE").is_empty());
        assert!(pair.ask(writer, "INCR k").is_empty());
        assert_eq!(pair.ask(pair.admin, "GET k"), [r#""1""#]);

        let stream = pair.ask(pair.replica, &format!("REPLCONF ACK {}", offset - 1));
        assert_eq!(stream.last().unwrap(), r#"["REPLCONF", "GETACK", "*"]"#);
        assert!(!pair.has_shut_down(), "seed {seed}");
        let end: u64 = pair.field("master_repl_offset").parse().unwrap();
        pair.ask(pair.replica, &format!("REPLCONF ACK {offset}"));
        assert!(pair.has_shut_down(), "seed {seed}");

        // A ping would put the replica ahead of the files.
        pair.pass(20_000);
        assert_eq!(final_position(pair.sim.server()).unwrap().offset, end, "seed {seed}");
    }
}

#[test]
fn a_shutdown_waits_for_its_timeout_at_most_and_not_at_all_with_now() {
    let mut pair = Pair::new(0);
    pair.ask(pair.admin, "SHUTDOWN NOSAVE");
    pair.pass(9999);
    assert!(!pair.has_shut_down());
    pair.pass(1);
    assert!(pair.has_shut_down());

    let mut pair = Pair::new(0);
    let other = pair.sim.connect();
    pair.ask(pair.admin, "SHUTDOWN NOSAVE");
    pair.ask(other, "SHUTDOWN NOSAVE NOW");
    assert!(pair.has_shut_down());
}

#[test]
fn writes_go_on_after_a_shutdown_that_is_aborted_or_cannot_save() {
    for (ending, reply) in [("SHUTDOWN ABORT", "OK"), ("SHUTDOWN NOW", SHUTDOWN_FAILED)] {
        let mut pair = Pair::new(0);
        let [stopper, writer] = [pair.sim.connect(), pair.sim.connect()];
        pair.ask(stopper, "SHUTDOWN");
        assert!(pair.ask(writer, "INCR k").is_empty());
        assert_eq!(pair.ask(pair.admin, ending), [reply]);
        assert_eq!(pair.replies(stopper), [SHUTDOWN_FAILED]);
        assert_eq!(pair.replies(writer), ["1"]);
        pair.pass(20_000);
        assert!(!pair.has_shut_down() && final_position(pair.sim.server()).is_none());
        assert_eq!(pair.ask(stopper, "SHUTDOWN ABORT"), ["-ERR No shutdown in progress."]);
    }
}

#[test]
fn a_restarted_primary_resumes_only_replicas_at_its_saved_position() {
    let mut pair = Pair::unlinked(Settings::default(), 0);
    let ReplicationPosition { id, offset, .. } = position();
    resume_stream(pair.sim.server(), position(), vec![(DbIndex(3), b"expired"[..].into())]);
    pair.sim.settle();
    pair.ask(pair.admin, "INCR k");
    assert_ne!(pair.field("master_replid"), id);
    for lacked in [offset, offset + 2] {
        let other = pair.sim.connect();
        assert!(pair.ask(other, &format!("PSYNC {id} {lacked}")).is_empty(), "from {lacked}");
    }
    let stream = pair.ask(pair.replica, &format!("PSYNC {id} {}", offset + 1)).join(" ");
    let expected = r#"CONTINUE ["SELECT", "3"] ["DEL", "expired"] ["SELECT", "0"] ["INCR", "k"]"#;
    assert_eq!(stream, expected);
}

#[test]
fn a_replica_goes_on_after_a_command_that_fails() {
    let (mut pair, mut input) = Pair::following(0);
    pair.ask(pair.admin, "SET local 1");
    pair.feed(&mut input, &["LPUSH local x", "CLIENT ID", "INCR k"]);
    assert!(input.is_open());
    assert_eq!(pair.ask(pair.admin, "MGET local k"), [r#"["1", "1"]"#]);
}

#[test]
fn a_write_of_a_later_redis_leads_to_a_full_sync() {
    for command in ["XNACK s g FAIL IDS 1 1-1", "ZUNIONSTORE z 1 a AGGREGATE NOVEL"] {
        let (mut pair, mut input) = Pair::following(0);
        pair.feed(&mut input, &[command]);
        assert!(!input.is_open(), "{command}");
        assert_eq!(pair.field("repl_backlog_active"), "0");
    }
}

#[test]
fn a_writable_replica_expires_its_own_keys_and_not_its_primarys() {
    for seed in 0..5 {
        let (mut pair, mut input) = Pair::following(seed);
        let own = [
            "SET set 1 PX 100",
            "SET expire 1",
            "PEXPIRE expire 100",
            "COPY set copy",
            "SET old 1 PX 100",
            "RENAME old renamed",
            "SET moved 1 PX 100",
            "MOVE moved 1",
            "SWAPDB 1 2",
            "SET persisted 1 PX 100",
            "PERSIST persisted",
            "SET later 1 PX 100",
            "PEXPIRE later 2000",
            "SET replaced 1 PX 100",
        ];
        own.iter().for_each(|command| drop(pair.ask(pair.admin, command)));
        pair.feed(&mut input, &["SET theirs 1 PX 100", "SET replaced 1 PX 200"]);
        for keys in ["4", "3"] {
            pair.pass(1500);
            assert_eq!(pair.ask(pair.admin, "DBSIZE"), [keys], "seed {seed}");
        }
        pair.ask(pair.admin, "SELECT 2");
        assert_eq!(pair.ask(pair.admin, "DBSIZE"), ["0"], "seed {seed}");
    }
}

#[test]
fn a_pause_holds_back_the_primarys_stream() {
    let (mut pair, mut input) = Pair::following(1);
    pair.ask(pair.admin, "CLIENT PAUSE 5000 WRITE");
    pair.feed(&mut input, &["SET key first"]);
    pair.feed(&mut input, &["APPEND key +second"]);
    assert_eq!(input.progress().0, position().offset);
    assert!(pair.ask(pair.admin, "EXISTS key").concat().contains('0'));
    pair.pass(5000);
    while input.is_held_back() {
        input.apply_next();
        pair.sim.settle();
    }
    assert!(pair.ask(pair.admin, "GET key").concat().contains("first+second"));
}

/// The thread of a full sync asks for its snapshot as soon as it has the work.
#[test]
fn the_stream_follows_the_log_before_the_first_full_sync_can_begin() {
    let platform = Simulation::new(Settings::default(), 1, 0).platform();
    let replication = Replication::new(&Settings::default(), platform);
    let work = replication.take_work();
    let client = Caller::internal(ShardId::new(0)).client;

    let mut had_work = None;
    let follow_log = |_| had_work = Some(work.try_recv().is_ok());
    replication.state().add_replica(&client, ReplicaOptions::default(), None, follow_log);
    assert_eq!(had_work, Some(false));
    assert!(matches!(work.try_recv(), Ok(Work::FullSync(..))));
}

#[test]
fn the_offset_waits_for_the_log_but_not_for_long() {
    let mut pair = Pair::new(1);
    for request in [&["ROLE"][..], &["MULTI", "ROLE", "EXEC"]] {
        pair.sim.send_line(pair.admin, "SET key value");
        request.iter().for_each(|line| pair.sim.send_line(pair.admin, line));
        pair.sim.settle();
        let has_role =
            |pair: &Pair| pair.sim.unread(pair.admin).windows(6).any(|it| it == b"master");
        assert!(!has_role(&pair));
        pair.sim.advance_clock(50);
        pair.sim.settle();
        assert!(has_role(&pair));
        pair.replies(pair.admin);
    }
}

#[test]
fn a_full_disk_takes_the_link_down_unless_it_is_ignored() {
    for (ignores, goes_on) in [("no", false), ("yes", true)] {
        let (mut pair, mut input) = Pair::following(1);
        pair.ask(pair.admin, &format!("CONFIG SET replica-ignore-disk-write-errors {ignores}"));
        pair.sim.server().persistence.update(|it| it.log_error = Some("No space left".into()));
        pair.feed(&mut input, &["SET key value"]);
        assert_eq!(input.progress().0 > position().offset, goes_on);
        assert_eq!(input.is_open(), goes_on);
    }
}
