//! The one order on real threads, whose races on tickets and offers the simulator cannot have.

use std::thread;

use crate::client::{Client, request};
use crate::server::on_both;

const CLIENTS: usize = 8;
const ROUNDS_EACH: usize = 400;
/// Between them they are in several shards.
const KEYS: [&str; 6] = ["a", "b", "c", "d", "e", "f"];

const SET_ALL: &str = "for i = 2, #ARGV do redis.call('SET', ARGV[i], ARGV[1]) end";

/// Each gives every key the same value, by a different way through the engine.
const WRITES: [fn(&mut Client, &str); 3] = [
    |client, value| {
        let pairs = KEYS.iter().flat_map(|key| [*key, value]);
        client.ok(&Vec::from_iter(["MSET"].into_iter().chain(pairs)));
    },
    |client, value| {
        let sets = KEYS.map(|key| request(&["SET", key, value])).concat();
        client.send([request(&["MULTI"]), sets, request(&["EXEC"])].concat());
        let replies = Vec::from_iter((0..KEYS.len() + 2).map(|_| client.read()));
        assert_eq!(replies[KEYS.len() + 1], format!("*6\r\n{}", "+OK\r\n".repeat(KEYS.len())));
    },
    |client, value| {
        assert_eq!(client.call(&[&["EVAL", SET_ALL, "0", value], &KEYS[..]].concat()), "$-1\r\n");
    },
];

#[test]
fn no_read_sees_half_a_write_and_no_increment_is_lost() {
    on_both(&[], |darter| {
        WRITES[0](&mut darter.client(), "start");
        thread::scope(|scope| {
            for number in 0..CLIENTS {
                let client = darter.client();
                scope.spawn(move || race(client, number));
            }
        });
        let total = CLIENTS * ROUNDS_EACH;
        assert_eq!(darter.client().call(&["INCRBY", "count", "0"]), format!(":{total}\r\n"));
    });
}

fn race(mut client: Client, number: usize) {
    let mut random = fastrand::Rng::with_seed(number as u64);
    for round in 0..ROUNDS_EACH {
        random.choice(WRITES).unwrap()(&mut client, &format!("{number}:{round}"));
        assert!(client.call(&["INCR", "count"]).starts_with(':'));
        let reply = client.call(&[&["MGET"], &KEYS[..]].concat());
        let values = Vec::from_iter(reply.lines().skip(2).step_by(2));
        assert_eq!(values, [values[0]; KEYS.len()]);
    }
}
