//! What commands cost in things that can be counted: loans and allocations.

use darter_config::Settings;
use darter_resp::Request;
use darter_sequencer::{Sequence, ShardId};
use darter_sim::Simulation;
use darter_write_log::{Consumer, Interest, Record};

/// The shards that a script on one key borrows, once every core has seen it.
fn loans_for(script: &str, shards: usize) -> u64 {
    let mut sim = Simulation::new(Settings::default(), shards, 1);
    let client = sim.connect();
    let mut loans_so_far = || {
        for key in 0..100 {
            let request: Request = ["EVAL", script, "1", &key.to_string()].iter().collect();
            sim.send(client, request.args());
            sim.settle();
            assert_eq!(sim.reply(client).unwrap()[0], b':');
        }
        sim.server().telemetry.total(|it| &it.loans)
    };
    let warming_up = loans_so_far();
    (loans_so_far() - warming_up).div_ceil(100)
}

#[test]
fn only_a_script_that_may_stray_from_its_keys_borrows_shards() {
    for shards in [2, 16, ShardId::MAX_COUNT] {
        assert_eq!(loans_for("return redis.call('INCR', KEYS[1])", shards), 0);
        assert_eq!(
            loans_for("return redis.call('INCR', KEYS[1]:upper())", shards),
            shards as u64 - 1
        );
    }
}

/// A core's channel takes a new block for every 31 messages, so a pipeline as a whole is not free.
#[test]
fn get_and_set_over_a_value_of_the_same_size_allocate_nothing() {
    const PIPELINES: u64 = 20;
    for (shards, size) in [(1, 32), (4, 32), (4, 256)] {
        let mut sim = Simulation::new(Settings::default(), shards, 1);
        let (client, value) = (sim.connect(), "v".repeat(size));
        let mut allocations = || {
            for key in (0..100).map(|key| format!("key:{key}")) {
                sim.send(client, ["SET", &key, &value].iter().collect::<Request>().args());
                sim.send(client, ["GET", &key].iter().collect::<Request>().args());
            }
            let counted = allocation_counter::measure(|| {
                while !sim.is_settled() {
                    sim.step_promptly();
                }
            });
            assert_eq!(std::iter::from_fn(|| sim.reply(client)).count(), 200);
            counted.count_total
        };
        (0..PIPELINES).for_each(|_| _ = allocations());
        let total: u64 = (0..PIPELINES).map(|_| allocations()).sum();
        assert!(total < PIPELINES, "{total} allocations on {shards} shards, for {size} B values");
    }
}

struct Discard;

impl Consumer for Discard {
    fn begin(&mut self, _: Sequence) {}

    fn accept(&mut self, _: &Record) {}

    fn flush(&mut self, _: Sequence) -> Interest {
        Interest::Continues
    }
}

#[test]
fn large_values_leave_no_buffer_behind_for_each_shard() {
    let mut sim = Simulation::new(Settings::default(), 32, 1);
    sim.server().follow_log(Box::new(Discard));
    let (client, job) = (sim.connect(), "x".repeat(200_000));
    let allocations = allocation_counter::measure(|| {
        for shard in 0..32 {
            let key = sim.key_on(ShardId::new(shard), "jobs");
            for words in [&["LPUSH", &key, &job][..], &["LTRIM", &key, "1", "0"]] {
                sim.send(client, Request::from_iter(words).args());
                sim.settle();
                sim.flush_log();
                assert_ne!(sim.reply(client).unwrap()[0], b'-');
            }
        }
    });
    assert!(allocations.bytes_current < 4 << 20, "{} bytes", allocations.bytes_current);
}
