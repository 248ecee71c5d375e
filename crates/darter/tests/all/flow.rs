//! Clients that send faster than they are served, read slowly, or leave without reading.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::Duration;

use socket2::SockRef;

use crate::client::{Client, bulk, connect, large_value, request};
use crate::server::{Darter, on_both, wait_until};

/// Sends pipelines whose second request has to wait for the reply to the first. Nothing else
/// happens on the server meanwhile.
pub fn check_requests_behind_a_long_reply<S: Read + Write>(mut client: Client<S>) {
    // With its header, the reply ends a little way into a portion of TLS.
    let value = "x".repeat(8 << 20);
    client.ok(&["SET", "key", &value]);
    let replies = bulk(&value).repeat(2);
    let mut received = vec![0; replies.len()];
    for _ in 0..10 {
        client.send("GET key\r\nGET key\r\n");
        client.stream.read_exact(&mut received).unwrap();
        assert!(received == replies.as_bytes());
    }
}

#[test]
fn requests_behind_a_long_reply_are_served() {
    on_both(&["--threads", "2"], |darter| check_requests_behind_a_long_reply(darter.client()));
}

/// Two clients ask for one long reply. One reads a little at a time, for as long as it takes
/// `timeout` to close the other, which reads nothing.
pub fn check_timeout_spares_a_slow_reader<S: Read + Write>(
    darter: &Darter,
    connect: impl Fn() -> Client<S>,
) {
    const VALUE_LEN: usize = 64 << 20;
    const STEP: usize = 64 << 10;
    let (mut watcher, mut reader, mut stopped) = (darter.client(), connect(), connect());
    watcher.call(&["SETRANGE", "key", &(VALUE_LEN - 1).to_string(), "x"]);
    let mut reply = vec![0; format!("${VALUE_LEN}\r\n").len() + VALUE_LEN + 2];
    let mut steps = reply.chunks_mut(STEP);
    reader.send("GET key\r\n");
    reader.stream.read_exact(steps.next().unwrap()).unwrap();
    stopped.send("GET key\r\n");
    stopped.stream.read_exact(&mut [0]).unwrap();
    watcher.ok(&["CONFIG", "SET", "timeout", "2"]);
    wait_until(|| {
        steps.next().into_iter().for_each(|step| reader.stream.read_exact(step).unwrap());
        watcher.info("connected_clients").parse::<u32>().unwrap() < 3
    });
    steps.for_each(|step| reader.stream.read_exact(step).unwrap());
    assert!(reply.ends_with(b"x\r\n"));
}

#[test]
fn timeout_spares_a_slow_reader() {
    on_both(&[], |darter| check_timeout_spares_a_slow_reader(darter, || darter.client()));
}

/// One thread sends faster than its requests can be run, while another reads the replies.
#[test]
fn a_bulk_loader_is_read_no_faster_than_it_is_served() {
    const REQUESTS: usize = 3000;
    /// Above what a core's receive buffers hold, and a quarter of all that is sent.
    const MAX_AHEAD: usize = 12 << 20;
    let script = "for i = 1, 5000 do end return redis.call('incr', KEYS[1])";
    let step = request(&["EVAL", script, "1", "count", &"x".repeat(16_000)]);
    on_both(&["--client-query-buffer-limit", "16mb"], |darter| {
        let (mut client, mut watcher) = (darter.client(), darter.client());
        let mut writer = client.stream.try_clone().unwrap();
        thread::scope(|scope| {
            scope.spawn(|| (0..REQUESTS).for_each(|_| writer.write_all(step.as_bytes()).unwrap()));
            for count in 1..=REQUESTS {
                assert_eq!(client.read(), format!(":{count}\r\n"));
                if count % 300 == 0 {
                    let read: usize = watcher.info("total_net_input_bytes").parse().unwrap();
                    let run = watcher.call(&["INCRBY", "count", "0"]);
                    let run: usize = run[1..].trim_end().parse().unwrap();
                    assert!(read < run * step.len() + MAX_AHEAD, "{read} bytes for {run} requests");
                }
            }
        });
    });
}

#[test]
fn a_pipeline_that_stops_both_directions_can_be_written_before_any_read() {
    let value = large_value(100_000);
    let (requests, replies) = (request(&["ECHO", &value]).repeat(700), bulk(&value).repeat(700));
    on_both(&[], |darter| {
        let mut client = darter.client();
        client.send(&requests);
        client.stream.shutdown(Shutdown::Write).unwrap();
        assert!(client.rest() == replies);
    });
}

/// The replies meet a closed socket while most of the requests are still to be run.
fn check_write_then_close<S: Write>(darter: &Darter, connect: impl Fn() -> S) {
    let mut watcher = darter.client();
    let step = "EVAL return(redis.call([[incr]],KEYS[1])) 1 n\r\n";
    for trial in 1..=20 {
        // Little enough to have reached the server's socket when the write returns.
        connect().write_all(step.repeat(300).as_bytes()).unwrap();
        wait_until(|| watcher.call(&["GET", "n"]) == bulk(&(trial * 300).to_string()));
    }
    wait_until(|| watcher.info("connected_clients") == "1");
    watcher.ok(&["FLUSHALL"]);
}

#[test]
fn requests_are_run_though_their_sender_has_closed() {
    on_both(&["--unixsocket", "socket"], |darter| {
        check_write_then_close(darter, || connect(darter.port));
        check_write_then_close(darter, || UnixStream::connect(darter.path("socket")).unwrap());
    });
}

#[test]
fn a_long_pipeline_is_run_though_its_sender_closes_while_it_is_not_being_read() {
    const REQUESTS: usize = 20_000;
    let requests = request(&["APPEND", "key", &"x".repeat(100)]).repeat(REQUESTS);
    // Unlike TCP, a Unix socket drops nothing that was written when it is closed with unread input.
    on_both(&["--unixsocket", "socket"], |darter| {
        UnixStream::connect(darter.path("socket")).unwrap().write_all(requests.as_bytes()).unwrap();
        let mut watcher = darter.client();
        wait_until(|| watcher.call(&["STRLEN", "key"]) == format!(":{}\r\n", 100 * REQUESTS));
        wait_until(|| watcher.info("connected_clients") == "1");
    });
}

#[test]
fn requests_behind_unread_replies_are_run_after_a_reset() {
    on_both(&[], |darter| {
        let (mut leaver, mut watcher) = (darter.client(), darter.client());
        leaver.ok(&["SET", "key", &large_value(20 << 20)]);
        leaver.send("GET key\r\n");
        leaver.stream.peek(&mut [0]).unwrap();
        leaver.send("GET key\r\nSET last 1\r\n");
        SockRef::from(&leaver.stream).set_linger(Some(Duration::ZERO)).unwrap();
        drop(leaver);
        wait_until(|| watcher.call(&["GET", "last"]) == bulk("1"));
        wait_until(|| watcher.info("connected_clients") == "1");
    });
}

#[test]
fn more_bytes_than_the_receive_buffers_hold_may_arrive_at_once() {
    on_both(&["--threads", "1"], |darter| {
        let mut clients: Vec<_> = (0..400).map(|_| darter.client()).collect();
        let value = large_value(40_000);
        clients.iter_mut().for_each(|client| client.send(request(&["ECHO", &value])));
        assert!(clients.iter_mut().all(|client| client.read() == bulk(&value)));
    });
}
