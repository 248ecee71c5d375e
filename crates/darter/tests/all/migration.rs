//! MIGRATE's connections.

use std::net::TcpListener;

use crate::client::{bulk, request};
use crate::server::Darter;

#[test]
fn a_connection_is_kept_until_its_target_closes_it() {
    let (source, target) = (Darter::start(&[]), Darter::start(&[]));
    let (mut client, mut watcher, port) =
        (source.client(), target.client(), target.port.to_string());
    let mut migrate = |key: &str| {
        client.ok(&["SET", key, "value"]);
        client.ok(&["MIGRATE", "127.0.0.1", &port, key, "0", "60000"]);
    };
    watcher.ok(&["CONFIG", "RESETSTAT"]);
    ["a", "b", "c"].into_iter().for_each(&mut migrate);
    assert_eq!(watcher.info("total_connections_received"), "1");
    assert_eq!(source.client().info("migrate_cached_sockets"), "1");

    assert_eq!(watcher.call(&["CLIENT", "KILL", "TYPE", "normal"]), ":1\r\n");

    migrate("d");
    assert_eq!(watcher.call(&["GET", "d"]), bulk("value"));
}

#[test]
fn a_silent_target_holds_up_neither_its_core_nor_another_migration() {
    let (source, target) = (Darter::start(&[]), Darter::start(&[]));
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let ports = [silent.local_addr().unwrap().port(), target.port].map(|port| port.to_string());
    let (mut stuck, mut client) = (source.client(), source.client());
    client.ok(&["MSET", "a", "1", "b", "2"]);
    stuck.send(request(&["MIGRATE", "127.0.0.1", &ports[0], "a", "0", "600000"]));
    let connection = silent.accept().unwrap();
    // With four shards, these two keys are on different ones.
    client.ok(&["MIGRATE", "127.0.0.1", &ports[1], "b", "0", "60000"]);
    drop(connection);
    assert!(stuck.read().starts_with("-IOERR"));
    assert_eq!(client.call(&["GET", "a"]), bulk("1"));
}
