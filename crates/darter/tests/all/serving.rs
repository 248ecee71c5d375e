//! Requests and replies, however the bytes arrive and the connection ends.

use std::net::Shutdown;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::time::Duration;
use std::{fs, thread};

use crate::client::{Client, bulk, large_value, request};
use crate::server::{Darter, SECOND_PORT, binary, on_both, wait_until};

#[test]
fn what_one_client_sets_another_gets() {
    for threads in ["1", "4"] {
        on_both(&["--threads", threads], |darter| {
            let mut clients: Vec<_> = (0..8).map(|_| darter.client()).collect();
            for number in 0..64 {
                let (key, value) = (format!("key{number}"), format!("value{number}"));
                clients[number % 8].ok(&["SET", &key, &value]);
                assert_eq!(clients[(number + 1) % 8].call(&["GET", &key]), bulk(&value));
            }
            assert_eq!(clients[0].call(&["DBSIZE"]), ":64\r\n");
        });
    }
}

#[test]
fn a_frame_may_be_split_at_any_byte() {
    let requests = request(&["SET", "key", "a\r\nb"]) + "GET key\r\n";
    on_both(&[], |darter| {
        let mut client = darter.client();
        for split in 0..requests.len() {
            // The reply to PING shows that the first part has been read by itself.
            client.send(format!("PING\r\n{}", &requests[..split]));
            assert_eq!(client.read(), "+PONG\r\n");
            client.send(&requests[split..]);
            assert_eq!(client.read() + &client.read(), "+OK\r\n$4\r\na\r\nb\r\n");
        }
    });
}

#[test]
fn large_values_come_back_whole() {
    on_both(&[], |darter| {
        let mut client = darter.client();
        for value in [17_000, 300_000, 3 << 20, 20 << 20].map(large_value) {
            client.ok(&["SET", "key", &value]);
            assert!(client.call(&["GET", "key"]) == bulk(&value));
            let twice = format!("*2\r\n{}", bulk(&value).repeat(2));
            assert!(client.call(&["MGET", "key", "key"]) == twice);
        }
    });
}

#[test]
fn a_pipeline_beyond_the_socket_buffers_can_be_written_before_any_read() {
    let (filler, steps) = ("x".repeat(2000), 0..10_000);
    let step =
        |step| request(&["INCR", &format!("key{}", step % 10)]) + &request(&["ECHO", &filler]);
    let requests: String = steps.clone().map(step).collect();
    let replies: String =
        steps.map(|step| format!(":{}\r\n{}", step / 10 + 1, bulk(&filler))).collect();
    on_both(&[], |darter| {
        let mut client = darter.client();
        client.send(&requests);
        client.send("QUIT\r\n");
        assert!(client.rest().strip_suffix("+OK\r\n") == Some(&replies));
    });
}

#[test]
fn a_client_that_half_closes_gets_every_reply() {
    let value = large_value(8 << 20);
    on_both(&[], |darter| {
        let mut client = darter.client();
        client.send(request(&["SET", "key", &value]) + "GET key\r\n*2\r\n$3\r\nGET");
        client.stream.shutdown(Shutdown::Write).unwrap();
        assert!(client.rest() == format!("+OK\r\n{}", bulk(&value)));
    });
}

#[test]
fn a_client_that_leaves_in_mid_reply_is_forgotten() {
    on_both(&[], |darter| {
        let (mut leaver, mut stayer) = (darter.client(), darter.client());
        leaver.ok(&["SET", "key", &large_value(8 << 20)]);
        leaver.send("GET key\r\n".repeat(4));
        leaver.stream.peek(&mut [0]).unwrap();
        drop(leaver);
        wait_until(|| stayer.call(&["INFO", "clients"]).contains("connected_clients:1\r\n"));
    });
}

#[test]
fn nothing_runs_after_quit_or_a_protocol_error() {
    on_both(&[], |darter| {
        let error = "-ERR Protocol error: invalid multibulk length\r\n";
        for (last, reply) in [("QUIT", "+OK\r\n"), ("*x", error)] {
            let mut client = darter.client();
            client.send(format!("PING\r\n{last}\r\nSET key value\r\n"));
            assert_eq!(client.rest(), format!("+PONG\r\n{reply}"));
        }
        assert_eq!(darter.client().call(&["DBSIZE"]), ":0\r\n");
    });
}

#[test]
fn a_unix_socket_serves_and_is_removed_at_exit() {
    on_both(&["--port", "0", "--unixsocket", "socket", "--unixsocketperm", "700"], |darter| {
        let path = darter.path("socket");
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o700);
        let mut client = Client::new(UnixStream::connect(&path).unwrap());
        client.ok(&["SET", "key", "value"]);
        assert_eq!(client.call(&["GET", "key"]), bulk("value"));
        client.send("SHUTDOWN\r\n");
        assert!(darter.exit_status().success());
        assert!(!path.exists());
    });
}

#[test]
fn requirepass_guards_every_connection() {
    on_both(&["--requirepass", "sesame"], |darter| {
        for mut client in [darter.client(), darter.client()] {
            assert_eq!(client.call(&["GET", "key"]), "-NOAUTH Authentication required.\r\n");
            assert!(client.call(&["AUTH", "barley"]).starts_with("-WRONGPASS"));
            client.ok(&["AUTH", "sesame"]);
            assert_eq!(client.call(&["GET", "key"]), "$-1\r\n");
        }
        assert!(!darter.log().contains("sesame"));
    });
}

#[test]
fn a_second_server_cannot_take_the_same_port() {
    on_both(&["--http-port", SECOND_PORT], |darter| {
        for port in [darter.port, darter.second_port] {
            let place = ["--bind", "127.0.0.1", "--port", &port.to_string()];
            let second = binary().args(place).current_dir(darter.path("")).output().unwrap();
            assert_eq!(second.status.code(), Some(1));
            let expected = format!("darter: cannot listen on 127.0.0.1:{port}: address in use\n");
            assert_eq!(String::from_utf8_lossy(&second.stderr), expected);
        }
        assert_eq!(darter.client().call(&["PING"]), "+PONG\r\n");
    });
}

#[test]
fn idle_cores_sleep_until_a_request_or_a_deadline() {
    on_both(&[], |darter| {
        let mut client = darter.client();
        client.ok(&["SET", "key", "value", "EX", "1000"]);
        wait_until(|| {
            let before = core_activity(darter);
            // Longer than a core waits before it parks.
            thread::sleep(Duration::from_millis(700));
            core_activity(darter) == before
        });
        assert_eq!(client.call(&["MGET", "a", "b", "c", "key"]).matches("value").count(), 1);
        assert_eq!(darter.client().call(&["BLPOP", "list", "0.6"]), "*-1\r\n");
    });
}

/// Each core's state and count of context switches, which change if it runs at all.
fn core_activity(darter: &Darter) -> Vec<String> {
    let threads = fs::read_dir(format!("/proc/{}/task", darter.child.id())).unwrap();
    let statuses =
        threads.filter_map(|it| fs::read_to_string(it.unwrap().path().join("status")).ok());
    let cores: Vec<_> = statuses.filter(|status| status.starts_with("Name:\tcore-")).collect();
    assert!(cores.len() >= 4);
    let lines = cores.iter().flat_map(|status| status.lines());
    lines
        .filter(|it| it.starts_with("State") || it.contains("ctxt_switches"))
        .map(Into::into)
        .collect()
}
