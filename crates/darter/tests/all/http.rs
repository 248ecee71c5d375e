//! `http-port`.

use std::fs::{self, File};

use nix::sys::signal::Signal;
use nix::sys::stat::Mode;

use crate::client::{Client, connect};
use crate::server::{Darter, SECOND_PORT, wait_until};

const PORT: [&str; 2] = ["--http-port", SECOND_PORT];

fn ask(darter: &Darter, request: &str) -> Client {
    let mut client = Client::new(connect(darter.second_port));
    client.send(request);
    client
}

/// The status code and the body.
fn fetch(darter: &Darter, method_and_target: &str) -> (u16, String) {
    let response = ask(darter, &format!("{method_and_target} HTTP/1.1\r\nHost: x\r\n\r\n")).rest();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    (head.split(' ').nth(1).unwrap().parse().unwrap(), body.into())
}

#[test]
fn each_request_gets_the_status_that_fits() {
    let darter = Darter::start(&PORT);
    assert_eq!(fetch(&darter, "GET /healthz"), (200, "ok\n".into()));
    assert_eq!(fetch(&darter, "HEAD /readyz?verbose"), (200, "".into()));
    for (request, status) in [("GET /", 404), ("POST /healthz", 405), ("PING", 400)] {
        assert_eq!(fetch(&darter, request).0, status);
    }
    let of_len = |len: usize| format!("{:<1$}\r\n\r\n", "GET /healthz HTTP/1.0\r\nX:", len - 4);
    assert!(ask(&darter, &of_len(8192)).rest().ends_with("ok\n"));
    assert!(ask(&darter, &of_len(8193)).is_dropped());
}

#[test]
fn metrics_count_commands_and_escape_what_a_script_made_up() {
    let darter = Darter::start(&PORT);
    let mut clients = [(); 4].map(|()| darter.client());
    clients.iter_mut().for_each(|client| client.ok(&["SET", "key", "value"]));
    clients[0].call(&["EVAL", "return {err = ARGV[1]}", "0", r#"A"\ reason"#]);
    let (_, page) = fetch(&darter, "GET /metrics");
    assert_eq!(page.matches("darter_shard_keys{shard=").count(), 4);
    for sample in [
        "darter_connected_clients 4",
        r#"darter_command_calls_total{command="set"} 4"#,
        r#"darter_command_latency_seconds_bucket{command="set",le="+Inf"} 4"#,
        r#"darter_evictions_total{cause="maxmemory"} 0"#,
        "darter_unsaved_changes 4",
        r#"darter_errors_total{code="A\"\\"} 1"#,
    ] {
        assert!(page.lines().any(|line| line == sample), "no {sample} in\n{page}");
    }
}

#[test]
fn stalled_clients_make_way_for_others() {
    let darter = Darter::start(&PORT);
    let mut stalled: Vec<_> = (0..256).map(|_| ask(&darter, "GET /healthz HT")).collect();
    assert_eq!(fetch(&darter, "GET /healthz").0, 200);
    assert!(stalled.remove(0).is_dropped());
    stalled[0].send("TP/1.1\r\n\r\n");
    assert!(stalled.remove(0).rest().ends_with("ok\n"));
}

#[test]
fn it_is_not_ready_while_it_loads() {
    // Loading from a pipe lasts for as long as nobody writes to it.
    let folder = tempfile::tempdir().unwrap();
    let (dir, snapshot) = (folder.path().to_str().unwrap(), folder.path().join("dump.rdb"));
    nix::unistd::mkfifo(&snapshot, Mode::S_IRWXU).unwrap();
    let darter = Darter::launch(&[&PORT[..], &["--dir", dir]].concat(), |_| {}, "threads on");
    let _pipe = File::create(&snapshot).unwrap();
    assert_eq!(fetch(&darter, "GET /readyz"), (503, "loading\n".into()));
    assert_eq!(fetch(&darter, "GET /healthz").0, 200);
}

#[test]
fn a_replica_is_ready_once_it_has_data_that_it_may_serve() {
    let primary = Darter::start(&["--requirepass", "secret"]);
    let port = primary.port.to_string();
    let replica = Darter::start(&[&PORT[..], &["--replicaof", "127.0.0.1", &port]].concat());
    let has = |sample: &str| fetch(&replica, "GET /metrics").1.lines().any(|line| line == sample);
    let waiting = (503, "waiting for the primary\n".into());
    assert_eq!(fetch(&replica, "GET /readyz"), waiting);

    let mut client = primary.client();
    client.ok(&["AUTH", "secret"]);
    client.ok(&["MSET", "a", "1", "b", "2"]);
    replica.client().ok(&["CONFIG", "SET", "masterauth", "secret"]);
    wait_until(|| has("darter_replication_link_up 1"));
    drop(primary);
    wait_until(|| has("darter_replication_link_up 0") && fetch(&replica, "GET /readyz").0 == 200);
    replica.client().ok(&["CONFIG", "SET", "replica-serve-stale-data", "no"]);
    assert_eq!(fetch(&replica, "GET /readyz"), waiting);
}

#[test]
fn it_is_not_ready_from_sigterm_on_unless_the_shutdown_is_refused() {
    let darter =
        Darter::start(&[&PORT[..], &["--save", "3600 1", "--lua-time-limit", "1"]].concat());
    // The script holds the shutdown up, and the folder then makes its save fail.
    fs::create_dir(darter.path("dump.rdb")).unwrap();
    let (mut stuck, mut operator) = (darter.client(), darter.client());
    stuck.send("EVAL \"while true do end\" 0\r\n");
    wait_until(|| operator.call(&["PING"]).starts_with("-BUSY"));
    darter.signal(Signal::SIGTERM);
    wait_until(|| fetch(&darter, "GET /readyz") == (503, "shutting down\n".into()));
    operator.ok(&["SCRIPT", "KILL"]);
    wait_until(|| fetch(&darter, "GET /readyz") == (200, "ready\n".into()));
    assert!(darter.log().contains("Not shutting down"));
}
