//! The loop for `--mix`: each connection is one client of an application.

use std::io::{self, ErrorKind, Read, Write};
use std::time::Instant;

use darter_load::client::{Batch, Client, Tally};
use darter_load::mix::Mix;
use darter_resp::Frame;
use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};

use crate::driver::{Plan, READ_BYTES, SILENCE_TIMEOUT, connect};

/// Returns a line of JSON. Clients that are waiting when the time is up are simply dropped.
pub fn run(plan: &Plan, mix: &Mix, seed: u64) -> io::Result<String> {
    prepare(plan.port, mix)?;
    let mut poll = Poll::new()?;
    let mut connections = Vec::new();
    for (token, role) in mix.roles(plan.connections, seed).into_iter().enumerate() {
        let stream = connect(plan.port)?;
        stream.set_nonblocking(true)?;
        let (mut stream, interest) =
            (TcpStream::from_std(stream), Interest::READABLE | Interest::WRITABLE);
        poll.registry().register(&mut stream, Token(token), interest)?;
        connections.push((stream, Client::start(role)));
    }

    let (mut events, mut buffer) = (Events::with_capacity(256), vec![0; READ_BYTES]);
    let (mut tally, start) = (Tally::default(), Instant::now());
    while start.elapsed() < plan.duration && tally.operations < plan.requests {
        match poll.poll(&mut events, Some(SILENCE_TIMEOUT)) {
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            Ok(()) if events.is_empty() => Err(io::Error::other("the server stopped answering"))?,
            result => result?,
        }
        for event in &events {
            let (stream, client) = &mut connections[event.token().0];
            if event.is_readable() {
                receive(stream, client, &mut buffer, &mut tally)?;
            }
            send(stream, &mut client.output)?;
        }
    }
    let (operations, seconds) = (tally.operations, start.elapsed().as_secs_f64());
    Ok(format!(r#"{{"operations": {operations}, "seconds": {seconds}}}"#))
}

fn prepare(port: u16, mix: &Mix) -> io::Result<()> {
    let (mut batch, mut stream, mut replies) = (Batch::default(), connect(port)?, Vec::new());
    (mix.prepare)(&mut batch);
    batch.add(format_args!("QUIT"));
    stream.write_all(&batch.bytes)?;
    stream.read_to_end(&mut replies)?;
    let mut rest = &replies[..];
    while let Ok(frame) = Frame::read(&mut rest) {
        if let Frame::Error(error) = frame {
            return Err(io::Error::other(error.escape_ascii().to_string()));
        }
    }
    Ok(())
}

fn receive(
    stream: &mut TcpStream,
    client: &mut Client,
    buffer: &mut [u8],
    tally: &mut Tally,
) -> io::Result<()> {
    loop {
        let len = match stream.read(buffer) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            read => read?,
        };
        client.receive(&buffer[..len], tally).map_err(io::Error::other)?;
        if len < buffer.len() {
            return Ok(());
        }
    }
}

fn send(stream: &mut TcpStream, output: &mut Batch) -> io::Result<()> {
    while !output.bytes.is_empty() {
        match stream.write(&output.bytes) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => break,
            written => drop(output.bytes.drain(..written?)),
        }
    }
    Ok(())
}
