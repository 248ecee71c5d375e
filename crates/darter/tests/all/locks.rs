//! `SET name token NX PX ms` as a lock, under contention across shards.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use crate::client::{Client, bulk};
use crate::server::{on_both, wait_until};

const CONTENDERS: usize = 12;
const WINS_EACH: usize = 20;
const LOCKS: [&str; 4] = ["lock:a", "lock:b", "lock:c", "lock:d"];

/// Longer than any run, so that no holder loses its lock to the clock.
const LONG_LEASE_MS: &str = "600000";

const COMPARE_AND_DELETE: &str =
    "if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end return 0";

/// Each returns the reply to an attempt to release a lock with a token.
const RELEASES: [fn(&mut Client, &str, &str) -> String; 3] = [
    |client, lock, token| client.call(&["EVAL", COMPARE_AND_DELETE, "1", lock, token]),
    |client, lock, token| client.call(&["DELEX", lock, "IFEQ", token]),
    |client, lock, token| client.call(&["DELIFEQ", lock, token]),
];

fn acquire(client: &mut Client, lock: &str, token: &str, lease_ms: &str) -> bool {
    match client.call(&["SET", lock, token, "NX", "PX", lease_ms]).as_str() {
        "+OK\r\n" => true,
        "$-1\r\n" => false,
        other => panic!("SET answered {other:?}"),
    }
}

#[test]
fn a_lock_has_one_holder_and_only_the_holder_frees_it() {
    on_both(&[], |darter| {
        let held = LOCKS.map(|_| AtomicBool::new(false));
        thread::scope(|scope| {
            for contender in 0..CONTENDERS {
                let (client, held) = (darter.client(), &held);
                scope.spawn(move || contend(client, contender, held));
            }
        });
        assert_eq!(darter.client().call(&["DBSIZE"]), ":0\r\n");
    });
}

fn contend(mut client: Client, contender: usize, held: &[AtomicBool]) {
    let mut random = fastrand::Rng::with_seed(contender as u64);
    for win in 0..WINS_EACH {
        let token = format!("{contender}:{win}");
        wait_until(|| {
            let (index, release) = (random.usize(..LOCKS.len()), random.choice(RELEASES).unwrap());
            let lock = LOCKS[index];
            let has_won = acquire(&mut client, lock, &token, LONG_LEASE_MS);
            if has_won {
                assert!(!held[index].swap(true, SeqCst), "{lock} has two holders");
                assert_eq!(client.call(&["GET", lock]), bulk(&token));
                held[index].store(false, SeqCst);
            }
            assert_eq!(release(&mut client, lock, &token), format!(":{}\r\n", u8::from(has_won)));
            has_won
        });
    }
}

#[test]
fn a_holder_whose_lease_ran_out_cannot_free_its_successor() {
    on_both(&[], |darter| {
        let (mut late, mut successor) = (darter.client(), darter.client());
        for (lock, release) in LOCKS.into_iter().zip(RELEASES) {
            assert!(acquire(&mut late, lock, "late", "10"));
            wait_until(|| acquire(&mut successor, lock, "successor", LONG_LEASE_MS));
            assert_eq!(release(&mut late, lock, "late"), ":0\r\n");
            assert_eq!(release(&mut successor, lock, "successor"), ":1\r\n");
        }
    });
}
