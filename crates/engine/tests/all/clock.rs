//! Time for a command that has had to wait, and background work while shards are in demand.

use darter_sequencer::ShardId;

use crate::rig::Rig;

#[test]
fn time_moves_on_behind_a_command_that_stops_every_shard() {
    Rig::each("hz 10", |rig| {
        let other = rig.sim.connect();
        let replies = rig.ask_all(["SET old v PX 100", "DEBUG SLEEP 1.2", "GET old"]);
        assert_eq!(replies[2], "nil");
        rig.sim.send_line(rig.admin, "DEBUG SLEEP 1.2");
        rig.sim.send_line(rig.admin, "SET own v PX 1000");
        rig.sim.step_promptly();
        rig.pipe(other, ["SET other v PX 1000"]);
        rig.replies(rig.admin);
        assert_eq!(rig.ask("PTTL own"), "1000");
    });
}

#[test]
fn relative_times_count_from_when_a_delayed_command_runs() {
    let cases: [(&[&str], &str, &str); 9] = [
        (&["SET # v PX 1000"], "PTTL #", "1000"),
        (&["PSETEX # 1000 v"], "PTTL #", "1000"),
        (&["SET # v", "EXPIRE # 1"], "PTTL #", "1000"),
        (&["SET # v", "GETEX # PX 1000"], "PTTL #", "1000"),
        (&["HSETEX # PX 1000 FIELDS 1 f v"], "HPTTL # FIELDS 1 f", "[1000]"),
        (&["HSET # f v", "HPEXPIRE # 1000 FIELDS 1 f"], "HPTTL # FIELDS 1 f", "[1000]"),
        (&["SET # v", "EXPIRE # 0", "SETNX # new"], "GET #", "\"new\""),
        (&["BLPOP # 1"], "RPUSH # a|LLEN #", "10"),
        (
            &["XGROUP CREATE # g $ MKSTREAM", "XADD # 1-1 f v", "XREADGROUP GROUP g c STREAMS # >"],
            "XPENDING # g IDLE 1 - + 1",
            "[]",
        ),
    ];
    for (commands, question, answer) in cases {
        let mut rig = Rig::new(4, 1);
        let (busy, client) = (ShardId::new(1), rig.sim.connect_to(ShardId::new(2)));
        let key = rig.sim.key_on(busy, "key");
        rig.sim.freeze(busy);
        commands.iter().for_each(|it| rig.sim.send_line(client, &it.replace('#', &key)));
        (0..100).for_each(|_| rig.sim.step_promptly());
        rig.sim.advance_clock(1200);
        rig.sim.thaw();
        rig.sim.settle();
        assert_eq!(
            rig.ask_all(question.replace('#', &key).split('|')).concat(),
            answer,
            "{commands:?}"
        );
    }
}

#[test]
fn keys_expire_while_their_shards_are_always_on_loan() {
    const KEYS: usize = 20_000;
    let mut rig = Rig::new(4, 1);
    rig.ask_all((0..KEYS).map(|key| format!("SET {key} v PX 100")));
    let borrowers: Vec<_> = (0..8).map(|it| rig.sim.connect_to(ShardId::new(it % 4))).collect();
    for _ in 0..600 {
        borrowers.iter().for_each(|borrower| rig.sim.send_line(*borrower, "DBSIZE"));
        rig.sim.advance_clock(5);
        rig.sim.step_promptly();
    }
    assert_eq!(rig.sim.server().telemetry.total(|it| &it.expired_keys), KEYS as u64);
}

#[test]
fn a_key_expires_while_the_last_request_waits_for_its_shard() {
    let cases = [("GET #", "nil"), ("PERSIST #", "0"), ("INCR #", "1"), ("BLPOP # 0", "")];
    for (command, answer) in cases {
        let mut rig = Rig::new(4, 1);
        let (busy, client) = (ShardId::new(1), rig.sim.connect_to(ShardId::new(2)));
        let key = rig.sim.key_on(busy, "key");
        rig.ask_all(["DEBUG SET-ACTIVE-EXPIRE 0", &format!("SET {key} 7 PX 100")]);
        rig.sim.freeze(busy);
        rig.pipe(client, [command.replace('#', &key)]);
        rig.sim.advance_clock(200);
        rig.sim.thaw();
        assert_eq!(rig.replies(client).concat(), answer, "{command}");
    }
}

#[test]
fn a_time_to_live_is_never_negative() {
    let mut rig = Rig::new(4, 1);
    let (busy, client) = (ShardId::new(1), rig.sim.connect_to(ShardId::new(2)));
    let (hash, string) = (rig.sim.key_on(busy, "hash"), rig.sim.key_on(busy, "string"));
    rig.ask_all([format!("HSETEX {hash} PX 100 FIELDS 1 f v"), format!("PSETEX {string} 100 v")]);
    rig.sim.freeze(busy);
    rig.pipe(client, [format!("HPTTL {hash} FIELDS 1 f"), format!("PTTL {string}")]);
    rig.ask(&format!("GET {}", rig.sim.key_on(ShardId::new(0), "later")));
    rig.sim.advance_clock(200);
    rig.sim.thaw();
    assert_eq!(rig.replies(client), ["[0]", "0"]);
}

#[test]
fn a_fast_command_with_a_count_is_always_timed() {
    let mut rig = Rig::new(1, 1);
    let timed = |rig: &mut Rig, command: &str| {
        rig.ask_all([command; 100]);
        let name = command.split(' ').next().unwrap();
        rig.ask(&format!("LATENCY HISTOGRAM {name}"))
    };
    for command in ["SPOP k 9", "LPOP k 9", "ZPOPMAX k 9", "XADD s MAXLEN 1 * f v"] {
        assert!(timed(&mut rig, command).ends_with(", 100]]]"), "{command}");
    }
}

#[test]
fn time_does_not_go_back_within_a_pipeline() {
    let mut rig = Rig::new(4, 1);
    let [stuck, free] = [2, 1].map(|it| format!("GET {}", rig.sim.key_on(ShardId::new(it), "key")));
    rig.sim.freeze(ShardId::new(2));
    rig.send_in_one_read(rig.admin, ["TIME", &stuck, &free, "TIME"]);
    rig.sim.advance_clock(1000);
    rig.sim.thaw();
    let replies = rig.replies(rig.admin);
    assert!(replies[0] <= replies[3], "{replies:?}");
}
