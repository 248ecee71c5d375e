//! Which shards scripts take, `script-confinement`, and what INFO says of them.

use darter_script::Sha;
use darter_sequencer::ShardId;

use crate::rig::Rig;

const SHARDS: usize = 8;

/// Reads the key whose name is stored in the declared one.
const INDIRECT: &str = "return redis.call('GET', redis.call('GET', KEYS[1]))";

const NOT_DECLARED: &str = "ERR Script attempted to access a non local key";

fn loans(rig: &Rig) -> u64 {
    rig.sim.server().telemetry.total(|it| &it.loans)
}

/// The reply to a script that is cached already, and how many shards it borrows.
fn eval(rig: &mut Rig, source: &str, inputs: &str) -> (String, u64) {
    let sha = rig.ask(&format!("SCRIPT LOAD \"{source}\""));
    let before = loans(rig);
    (rig.ask(&format!("EVALSHA {sha} {inputs}")), loans(rig) - before)
}

/// A rig in which `near` and `far` hold the names of a key on their own shard and on another.
fn rig_with_pointers() -> Rig {
    let mut rig = Rig::new(SHARDS, 1);
    let shard = darter_commands::shard_of(b"far", SHARDS);
    let other = rig.sim.key_on(ShardId::new((shard.index() + 1) % SHARDS), "other");
    rig.ask(&format!("MSET near {{near}}x {{near}}x 1 far {other} {other} 2"));
    rig
}

fn scripts_in_info(rig: &mut Rig) -> Vec<String> {
    let info = rig.ask("INFO scriptstats");
    info.split("\\r\\n").filter(|line| line.starts_with("unconfined")).map(Into::into).collect()
}

#[test]
fn a_script_takes_the_shards_of_the_keys_that_it_will_make() {
    let mut rig = Rig::new(SHARDS, 1);
    let append = "return redis.call('INCR', ARGV[1] .. redis.call('INCR', KEYS[1]))";
    assert_eq!(eval(&mut rig, append, "1 {q}id {q}:"), ("1".into(), 0));
    assert_eq!(eval(&mut rig, append, "1 {q}id q:"), ("1".into(), SHARDS as u64 - 1));
    let named = "return redis.call(ARGV[1], KEYS[1])";
    assert_eq!(eval(&mut rig, named, "1 k INCR"), ("1".into(), 0));
    assert_eq!(eval(&mut rig, named, "1 k KEYS").1, SHARDS as u64 - 1);
    for key in 0..20 {
        let (reply, loans) =
            eval(&mut rig, "return redis.call('INCR', KEYS[1] .. ':n')", &format!("1 {key}"));
        assert!(reply == "1" && loans <= 2, "{reply}, with {loans} loans");
    }
}

#[test]
fn a_malformed_command_in_a_confined_script_gets_its_own_error() {
    let mut rig = Rig::new(SHARDS, 1);
    for words in
        ["'ZUNION', 5", "'LMPOP', 'x', 'LEFT'", "'XREAD', 'STREAMS', 'a', 'b'", "'OBJECT', 'x'"]
    {
        let (reply, _) = eval(&mut rig, &format!("return redis.pcall({words}, KEYS[1])"), "1 k");
        assert!(reply.contains("ERR") && !reply.contains("Script attempted"), "{reply}");
    }
}

#[test]
fn a_command_that_may_go_without_its_subcommand_is_not_refused_a_shard() {
    let mut rig = Rig::new(SHARDS, 1);
    let count = rig.ask("COMMAND COUNT");
    assert_eq!(eval(&mut rig, "return #redis.call('COMMAND')", "1 k").0, count);
}

#[test]
fn enforcing_holds_a_script_to_its_declared_shards() {
    let mut rig = rig_with_pointers();
    assert_eq!(eval(&mut rig, INDIRECT, "1 far"), (rig.ask("ECHO 2"), SHARDS as u64 - 1));
    rig.ask("CONFIG SET script-confinement enforce");
    assert_eq!(eval(&mut rig, INDIRECT, "1 near"), (rig.ask("ECHO 1"), 0));
    assert!(eval(&mut rig, INDIRECT, "1 far").0.contains(NOT_DECLARED));
    assert!(eval(&mut rig, "return redis.call('DBSIZE')", "1 far").0.contains(NOT_DECLARED));
    assert_eq!(eval(&mut rig, "return redis.call('DBSIZE')", "0").0, "4");

    // A first EVAL, a transaction and a library with variables all hold more than they may touch.
    let library =
        "#!lua name=l\\nlocal n = 0 redis.register_function('f', function(KEYS) n = n + 1";
    rig.ask(&format!("FUNCTION LOAD \"{library} {INDIRECT} end)\""));
    let far = format!("EVAL \"{INDIRECT} \" 1 far");
    let replies = rig.ask_all([&far, "FCALL f 1 far", "MULTI", "DBSIZE", &far, "EXEC"]);
    assert!([0, 1, 5].iter().all(|at| replies[*at].contains(NOT_DECLARED)), "{replies:?}");

    let replies = rig.ask_all(["CONFIG SET script-confinement prove", &far]);
    assert_eq!(replies[1], rig.ask("ECHO 2"));
}

#[test]
fn a_script_that_races_with_the_setting_runs_under_one_of_its_values() {
    for seed in 0..40 {
        let mut rig = rig_with_pointers();
        let (client, far) = (rig.sim.connect(), format!("EVAL \"{INDIRECT}\" 1 far"));
        let value = rig.ask(&far);
        for setting in ["enforce", "prove"] {
            rig.sim.send_line(rig.admin, &format!("CONFIG SET script-confinement {setting}"));
            (0..seed).for_each(|_| rig.sim.step());
            for reply in rig.pipe(client, [&far; 3]) {
                assert!(reply == value || reply.contains(NOT_DECLARED), "{reply}");
            }
        }
        assert_eq!(rig.pipe(client, [&far]), [value]);
    }
}

#[test]
fn info_lists_the_scripts_that_most_often_take_every_shard() {
    let mut rig = rig_with_pointers();
    eval(&mut rig, "return redis.call('GET', KEYS[1])", "1 near");
    rig.ask("FUNCTION LOAD \"#!lua name=l\\nlocal n redis.register_function('f', function() n = 1 end)\"");
    rig.ask_all(["FCALL f 0"; 2]);
    assert_eq!(scripts_in_info(&mut rig), ["unconfined_function_f:calls=2,reason=stateful"]);

    for number in 0..100 {
        eval(&mut rig, INDIRECT, "1 far");
        eval(&mut rig, &format!("{INDIRECT} -- {number}"), "1 far");
    }
    let (listed, sha) = (scripts_in_info(&mut rig), Sha::of(INDIRECT.as_bytes()));
    let sha = sha.as_ref().escape_ascii();
    assert_eq!(listed[0], format!("unconfined_script_{sha}:calls=100,reason=unproved"));
    assert_eq!((listed.len(), rig.info("unconfined_script_calls")), (32, 202));
    rig.ask("CONFIG RESETSTAT");
    assert_eq!((scripts_in_info(&mut rig).len(), rig.info("unconfined_script_calls")), (0, 0));
}
