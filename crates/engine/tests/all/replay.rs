//! Logs that other servers wrote, under other settings.

use darter_config::{PropagationErrorBehavior, Settings};
use darter_engine::persistence::{Naming, Replay, apply, finish_loading};
use darter_persistence::Progress;
use darter_resp::{Reply, split_words};
use darter_sim::Simulation;
use darter_store::DbIndex;

use crate::cases::render;
use crate::rig::Rig;

/// Encodes commands that are separated by semicolons.
fn encoded(commands: &str) -> Vec<u8> {
    let mut log = Reply::default();
    for command in commands.split(';') {
        log.bulks(split_words(command.as_bytes()).unwrap().args());
    }
    log.contiguous().into()
}

/// The reply to `question` once the log is applied, or why it was refused.
fn outcome(settings: &Settings, naming: Naming, log: &[u8], question: &str) -> String {
    let mut sim = Simulation::new(settings.clone(), 3, 1);
    let mut replay = Replay::new(sim.server().clone(), 0, DbIndex(0)).with_naming(naming);
    let applied = replay.feed(log).and_then(|commands| {
        let applied = apply(sim.server(), commands);
        sim.settle();
        applied.recv().unwrap()
    });
    if let Err(error) = applied {
        return error.cause;
    }
    let client = sim.connect();
    sim.send_line(client, question);
    sim.settle();
    render(&mut &sim.reply(client).unwrap()[..])
}

fn a_after(settings: &Settings, commands: &str) -> String {
    outcome(settings, Naming::Renamed, &encoded(commands), "GET a")
}

fn renaming(lines: &[(&str, &str)]) -> Settings {
    let mut settings = Settings::default();
    settings.rename_command = lines.iter().map(|&(old, new)| (old.into(), new.into())).collect();
    settings
}

#[test]
fn a_command_is_known_by_either_name_whatever_is_forbidden() {
    let mut settings = renaming(&[("incr", "bump"), ("multi", "begin"), ("decr", "")]);
    settings.user = vec!["default on nopass ~* +get".split(' ').map(Vec::from).collect()];
    let log = "BUMP a;INCR a;BEGIN;bump a;EXEC;MULTI;DECR a;EXEC;\
               EVAL \"redis.call('bump', 'a') redis.call('incr', 'a')\" 0";
    assert_eq!(a_after(&settings, log), r#""4""#);
}

#[test]
fn the_naming_decides_what_a_reused_name_means() {
    let settings = renaming(&[("incr", "bump"), ("decr", "incr")]);
    for (naming, expected) in [(Naming::Renamed, r#""-1""#), (Naming::Original, r#""1""#)] {
        assert_eq!(outcome(&settings, naming, &encoded("INCR a"), "GET a"), expected);
    }
}

#[test]
fn a_command_that_fails_on_the_data_is_passed_over_unless_that_is_forbidden() {
    let mut settings = Settings::default();
    for failing in ["LPUSH a x", "RENAME none b", "INCRBY a 9223372036854775807"] {
        let log = format!("SET a 1;MULTI;{failing};INCR a;EXEC");
        settings.propagation_error_behavior = PropagationErrorBehavior::Ignore;
        assert_eq!(a_after(&settings, &log), r#""2""#);
        settings.propagation_error_behavior = PropagationErrorBehavior::PanicOnReplicas;
        assert_eq!(a_after(&settings, &log), r#""2""#);
        settings.propagation_error_behavior = PropagationErrorBehavior::Panic;
        assert!(a_after(&settings, &log).contains("failed"), "{failing}");
    }
}

#[test]
fn a_write_that_is_not_understood_is_never_dropped() {
    for (command, cause) in [
        ("NONESUCH a", "ERR unknown command 'NONESUCH'"),
        ("SET a", "ERR wrong number of arguments"),
        ("SET a 1 NOVEL", "'set' failed: ERR syntax error"),
        ("EXPIRE a 1 NOVEL", "'expire' failed: ERR Unsupported option"),
        ("HSETEX h NOVEL FIELDS 1 f v", "'hsetex' failed: ERR unknown argument"),
        ("XADD s NOVEL 1-1 f v", "'xadd' failed: ERR Invalid stream ID"),
        ("RESTORE a 0 novel", "'restore' failed: ERR DUMP payload version"),
        ("SELECT 16", "database 16 is beyond"),
        ("MIGRATE h 1 a 0 1", "'migrate' has no place"),
    ] {
        let found = a_after(&Settings::default(), command);
        assert!(found.starts_with(cause), "{found}");
    }
}

#[test]
fn a_field_deadline_beyond_the_last_is_capped() {
    for commands in [
        "HSETEX h PXAT 70368744177664 FIELDS 1 f v",
        "HSET h f v;HPEXPIREAT h 70368744177664 FIELDS 1 f",
    ] {
        let (log, question) = (encoded(commands), "HPEXPIRETIME h FIELDS 1 f");
        let found = outcome(&Settings::default(), Naming::Renamed, &log, question);
        assert_eq!(found, "[70368744177663]");
    }
}

#[test]
fn what_writes_nothing_is_skipped() {
    let log = [
        &b"#TS:1700000000\r\n"[..],
        &encoded("EXEC;ECHO x;CLIENT SETNAME x;MULTI;MULTI;INCR a"),
        b"#note\n\n\r\n",
        &encoded("EXEC;MULTI;INCR a;SELECT 1;DISCARD;BLPOP none 0;INCR a"),
    ];
    assert_eq!(outcome(&Settings::default(), Naming::Renamed, &log.concat(), "GET a"), r#""2""#);
}

#[test]
fn the_limits_on_clients_do_not_apply() {
    let mut settings = Settings::default();
    settings.proto_max_bulk_len = 1 << 20;
    settings.lua_memory_limit = 1 << 20;
    settings.script_confinement = darter_config::ScriptConfinement::Enforce;
    settings.maxmemory = 1;
    settings.client_query_buffer_limit = 1 << 20;
    let large = "x".repeat(2_000_000);
    for (commands, question, expected) in [
        (&*format!("SET a {large};APPEND a x"), "STRLEN a", "2000001"),
        ("SETRANGE a 2000000 x", "STRLEN a", "2000001"),
        ("SETBIT a 16000000 1;BITFIELD a SET u8 16000008 1", "STRLEN a", "2000002"),
        (&format!("SET w1 {large};RPUSH l 1;SORT l GET w* STORE a"), "LLEN a", "1"),
        ("EVAL \"redis.call('SET', 'a', string.rep('x', 4e6))\" 0", "STRLEN a", "4000000"),
        ("EVAL \"for i = 1, 20 do redis.call('SET', i, 1) end\" 1 a", "DBSIZE", "20"),
    ] {
        assert_eq!(outcome(&settings, Naming::Renamed, &encoded(commands), question), expected);
    }
}

#[test]
fn a_logged_script_stays_cached_for_its_digest() {
    let source = "redis.call('INCR','a')";
    let others: String = (0..501).map(|it| format!("EVAL 'return {it}' 0;")).collect();
    let digest = darter_script::Sha::of(source.as_bytes());
    let digest = str::from_utf8(digest.as_ref()).unwrap();
    let log = format!("EVAL \"{source}\" 0;{others}EVALSHA {digest} 0");
    assert_eq!(a_after(&Settings::default(), &log), r#""2""#);
}

#[test]
fn nothing_is_evicted_until_the_log_is_loaded() {
    Rig::each("maxmemory-policy allkeys-lru", |rig| {
        rig.ask("SET a 1");
        rig.sim.server().persistence.update(|status| status.loading = Some(Progress::default()));
        assert_eq!(rig.ask("CONFIG SET maxmemory 1"), "OK");
        rig.wait(1);
        assert_eq!(rig.info("evicted_keys"), 0);
        finish_loading(rig.sim.server());
        rig.wait(1);
        assert_eq!(rig.info("evicted_keys"), 1);
    });
}
