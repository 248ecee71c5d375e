//! Replies wait for the append-only file, and for nothing that they do not depend on.

use darter_sequencer::ShardId;

use crate::log_file::{LogFile, Replies};
use crate::rig::Rig;
use crate::seeds::for_each_seed;

const NONE: [&str; 0] = [];

#[test]
fn under_appendfsync_always_no_reply_leaves_before_the_background_flush() {
    let mut rig = Rig::new(4, 1);
    rig.ask("CONFIG SET appendfsync always");
    LogFile::open(&mut rig.sim, Replies::Wait);
    let [blocked, writer, reader] = [(); 3].map(|()| rig.sim.connect());
    rig.pipe(blocked, ["BLPOP list 0"]);
    rig.sim.flush_log();
    rig.pipe(writer, ["RPUSH list a b"]);
    rig.pipe(reader, ["LLEN list"]);
    assert_eq!([blocked, writer, reader].map(|it| rig.replies(it)), [NONE; 3]);
    rig.sim.flush_log();
    let replies = [blocked, writer, reader].map(|it| rig.replies(it).concat());
    assert_eq!(replies, [r#"["list", "a"]"#, "2", "1"]);
}

#[test]
fn a_stuck_shard_holds_up_only_the_replies_that_depend_on_it() {
    for_each_seed(16, |seed| {
        let mut rig = Rig::new(4, seed);
        let log = LogFile::open(&mut rig.sim, Replies::Wait);
        let [stuck, shared, free] = [1, 2, 3].map(|it| rig.sim.key_on(ShardId::new(it), "key"));
        let [first, second] = [0, 2].map(|core| rig.sim.connect_to(ShardId::new(core)));
        rig.sim.freeze(ShardId::new(1));
        assert_eq!(rig.pipe(first, [format!("MSET {stuck} half {shared} half")]), NONE);
        assert_eq!(rig.pipe(second, [format!("GET {shared}")]), NONE);
        for count in 1..=3 {
            assert_eq!(rig.ask(&format!("INCR {free}")), count.to_string());
            assert_eq!(log.text().matches("INCR").count(), count);
        }
        assert!(log.is_missing("half"));

        rig.sim.thaw();
        assert_eq!([first, second].map(|it| rig.replies(it).concat()), ["OK", "\"half\""]);
        assert_eq!(log.text().matches("half").count(), 2);
    });
}

#[test]
fn what_follows_a_message_is_logged_after_the_writes_before_it() {
    for_each_seed(16, |seed| {
        let mut rig = Rig::new(4, seed);
        let log = LogFile::open(&mut rig.sim, Replies::Wait);
        let [stuck, news, free] = [1, 2, 3].map(|it| rig.sim.key_on(ShardId::new(it), "key"));
        let [slow, publisher, listener] = [0, 0, 3].map(|it| rig.sim.connect_to(ShardId::new(it)));
        rig.pipe(listener, ["HELLO 3".into(), format!("SUBSCRIBE {news}")]);
        rig.sim.freeze(ShardId::new(1));
        // These share a round, which the first keeps from being logged.
        rig.sim.send_line(slow, &format!("GET {stuck}"));
        rig.sim.send_line(publisher, &format!("SET {news} cause"));
        rig.sim.send_line(publisher, &format!("PUBLISH {news} done"));
        (0..100).for_each(|_| rig.sim.step_promptly());
        assert!(rig.replies(listener).is_empty());
        rig.sim.thaw();
        assert_eq!(rig.replies(listener).len(), 1);
        assert_eq!(rig.pipe(listener, [format!("SET {free} effect")]), ["OK"]);
        assert!(log.text().find("cause").unwrap() < log.text().find("effect").unwrap());
    });
}

#[test]
fn a_script_may_write_more_than_it_may_hold() {
    let mut rig = Rig::new(2, 1);
    LogFile::open(&mut rig.sim, Replies::Wait);
    rig.ask("CONFIG SET lua-memory-limit 1mb");
    let script = "local v = ('x'):rep(1e4) for i = 1, 900 do redis.call('set', i, v) end return 1";
    assert_eq!(rig.ask_all([&format!("EVAL \"{script}\" 0"), "DBSIZE"]), ["1", "900"]);
}
