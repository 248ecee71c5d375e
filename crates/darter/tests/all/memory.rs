//! What only the real process has: a heap, and a limit on descriptors.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sys::resource::{Resource, setrlimit};

use crate::client::{Client, bulk, large_value, request};
use crate::server::{Darter, wait_until};

fn info(client: &mut Client, field: &str) -> usize {
    let info = client.call(&["INFO"]);
    let value = info.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    value.unwrap().parse().unwrap()
}

fn restrict(command: &mut Command, resource: Resource, soft: u64, hard: u64) {
    // SAFETY: it makes one system call and allocates nothing.
    #[allow(unsafe_code)]
    unsafe {
        command.pre_exec(move || Ok(setrlimit(resource, soft, hard)?))
    };
}

#[test]
fn values_on_the_heap_count_against_maxmemory() {
    let darter = Darter::start(&["--maxmemory-policy", "allkeys-lru"]);
    let mut client = darter.client();
    let limit = info(&mut client, "used_memory") + (10 << 20);
    client.ok(&["CONFIG", "SET", "maxmemory", &limit.to_string()]);
    for key in 0..30 {
        assert_eq!(client.call(&["SETRANGE", &key.to_string(), "999999", "x"]), ":1000000\r\n");
    }
    wait_until(|| info(&mut client, "evicted_keys") >= 20);
    assert!(info(&mut client, "evicted_keys") <= 23);
}

#[test]
fn a_write_can_use_the_memory_of_a_value_that_was_just_deleted() {
    const FILL: &str = "for i = 1, 30000 do redis.call('HSET', 'big', i, ('v'):rep(200)) end";
    const WRITE: [&str; 4] = ["SETRANGE", "new", "999999", "x"];
    let deletions: [&[&str]; 3] = [&["DEL", "big"], &["SET", "big", "small"], &["FLUSHDB"]];
    for (policy, deletion) in ["allkeys-lru", "noeviction", "allkeys-lru"].iter().zip(deletions) {
        let darter = Darter::start(&["--maxmemory-policy", policy]);
        let mut client = darter.client();
        client.call(&["EVAL", FILL, "0"]);
        let limit = info(&mut client, "used_memory") + (100 << 10);
        client.ok(&["CONFIG", "SET", "maxmemory", &limit.to_string()]);
        // In a transaction, the writes come before anything can have been freed.
        client.ok(&["MULTI"]);
        client.call(deletion);
        client.call(&WRITE);
        client.call(&["EXEC"]);
        assert_eq!(client.call(&["APPEND", "new", "y"]), ":1000001\r\n", "{deletion:?}");
        assert_eq!(info(&mut client, "evicted_keys"), 0, "{deletion:?}");
    }
}

#[test]
fn threads_and_their_buffers_leave_a_small_budget_to_the_keys() {
    let darter = Darter::start(&["--threads", "16", "--maxmemory", "2mb", "--appendonly", "yes"]);
    let mut clients: Vec<_> = (0..16).map(|_| darter.client()).collect();
    let value = large_value(10_000);
    for (key, client) in clients.iter_mut().enumerate() {
        client.ok(&["SET", &key.to_string(), &value]);
        client.send(request(&["GET", &key.to_string()]).repeat(5));
        (0..5).for_each(|_| assert_eq!(client.read(), bulk(&value)));
    }
    clients.iter_mut().for_each(|client| client.ok(&["SET", "last", "1"]));
}

/// Such values are passed around by reference, from the request on.
#[test]
fn huge_values_reach_the_keys_the_file_and_a_replica_whole() {
    let primary = Darter::start(&["--appendonly", "yes"]);
    let replica = Darter::start(&["--replicaof", "127.0.0.1", &primary.port.to_string()]);
    let (mut client, mut follower) = (primary.client(), replica.client());
    wait_until(|| follower.info("master_link_status") == "up");
    let value = large_value(2 << 20);
    let writes: [&[&str]; 3] =
        [&["SET", "s", &value], &["APPEND", "s", "!"], &["RPUSH", "l", &value, "x", &value]];
    for write in writes {
        client.call(write);
    }
    assert_eq!(client.call(&["WAIT", "1", "0"]), ":1\r\n");
    let list = ["*3\r\n", &bulk(&value), &bulk("x"), &bulk(&value)].concat();
    for client in [&mut client, &mut follower] {
        assert!(client.call(&["GET", "s"]) == bulk(&format!("{value}!")));
        assert!(client.call(&["LRANGE", "l", "0", "-1"]) == list);
    }
    let log = fs::read(primary.path("appendonlydir/appendonly.aof.1.incr.aof")).unwrap();
    assert!(log.ends_with(writes.map(request).concat().as_bytes()));
}

#[test]
fn a_value_that_keeps_its_request_counts_at_once() {
    let darter = Darter::start(&["--maxmemory", "4mb"]);
    let mut client = darter.client();
    client.ok(&["SET", "huge", &large_value(6 << 20)]);
    assert!(client.call(&["SET", "other", "1"]).starts_with("-OOM"));
}

#[test]
fn many_threads_start_under_a_limit_on_data() {
    let darter = Darter::start_with(&["--threads", "32"], |command| {
        restrict(command, Resource::RLIMIT_DATA, 512 << 20, 512 << 20)
    });
    let mut client = darter.client();
    (0..100).for_each(|key| client.ok(&["SET", &key.to_string(), "value"]));
}

#[test]
fn huge_pages_can_be_turned_off() {
    let darter = Darter::start(&["--disable-thp", "yes"]);
    let mut client = darter.client();
    let status = fs::read_to_string(format!("/proc/{}/status", client.info("process_id")));
    assert!(status.unwrap().contains("THP_enabled:\t0"));
    assert!(client.call(&["CONFIG", "GET", "disable-thp"]).ends_with(&bulk("yes")));
}

#[test]
fn maxclients_is_lowered_to_fit_the_descriptors() {
    let darter =
        Darter::start_with(&[], |command| restrict(command, Resource::RLIMIT_NOFILE, 64, 100));
    let mut client = darter.client();
    // A privileged process may raise the hard limit too.
    let room = info(&mut client, "maxclients");
    assert_eq!(darter.log().contains("reduced from 10000 to 36 "), room == 36);
    assert!([36, 10_000].contains(&room));
    let refusal = client.call(&["CONFIG", "SET", "maxclients", "4000000000"]);
    assert!(refusal.contains("not able to handle the specified number of clients, try with "));
}

#[test]
fn the_heap_of_lua_is_reported_apart_and_evicts_nothing() {
    let darter = Darter::start(&[]);
    let mut client = darter.client();
    let before = info(&mut client, "used_memory");
    let library = "#!lua name=lib\nlocal kept
        redis.register_function('keep', function() kept = ('x'):rep(3e7) end)";
    client.call(&["FUNCTION", "LOAD", library]);
    client.call(&["FCALL", "keep", "0"]);
    assert!(info(&mut client, "used_memory_vm_functions") > 30_000_000);
    assert!(info(&mut client, "used_memory") < before + 15_000_000);
}

#[test]
fn a_script_that_exhausts_the_address_space_gets_an_error() {
    let darter = Darter::start_with(&["--lua-memory-limit", "2gb"], |command| {
        restrict(command, Resource::RLIMIT_AS, 2 << 30, 2 << 30)
    });
    let mut client = darter.client();
    let refusal = client.call(&["EVAL", "return #('x'):rep(2e9)", "0"]);
    assert!(refusal.starts_with("-ERR not enough memory"), "{refusal}");
    assert_eq!(client.call(&["EVAL", "return #('x'):rep(1e7)", "0"]), ":10000000\r\n");
}
