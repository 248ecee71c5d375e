//! Clients that send faster than they are served, read slowly, or leave without reading.

use std::io::{Read, Write};
use std::net::Shutdown;

use crate::client::{Client, bulk, large_value, request};
use crate::server::on_both;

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

#[test]
fn a_pipeline_of_more_than_every_buffer_can_be_written_before_any_read() {
    let value = large_value(100_000);
    let (requests, replies) = (request(&["ECHO", &value]).repeat(500), bulk(&value).repeat(500));
    on_both(&[], |darter| {
        let mut client = darter.client();
        client.send(&requests);
        client.stream.shutdown(Shutdown::Write).unwrap();
        assert!(client.rest() == replies);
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
