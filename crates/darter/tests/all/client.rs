//! A blocking client that gives replies as they were sent.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpStream};

use darter_resp::{Frame, FrameError};

use crate::server::TIMEOUT;

pub struct Client<S = TcpStream> {
    pub stream: S,
    input: Vec<u8>,
}

pub fn connect(port: u16) -> TcpStream {
    let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).unwrap();
    stream.set_nodelay(true).unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    stream.set_write_timeout(Some(TIMEOUT)).unwrap();
    stream
}

pub fn bulk(text: &str) -> String {
    format!("${}\r\n{text}\r\n", text.len())
}

pub fn request(words: &[&str]) -> String {
    format!("*{}\r\n{}", words.len(), words.iter().copied().map(bulk).collect::<String>())
}

/// About `len` bytes in which any loss or reordering shows.
pub fn large_value(len: usize) -> String {
    (0..len / 1000).map(|block| format!("{block:8}").repeat(125)).collect()
}

impl<S: Read + Write> Client<S> {
    pub fn new(stream: S) -> Self {
        Client { stream, input: Vec::new() }
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.stream.write_all(bytes.as_ref()).unwrap();
    }

    pub fn call(&mut self, words: &[&str]) -> String {
        self.try_call(words).unwrap()
    }

    pub fn try_call(&mut self, words: &[&str]) -> io::Result<String> {
        self.stream.write_all(request(words).as_bytes())?;
        self.try_read()
    }

    #[track_caller]
    pub fn ok(&mut self, words: &[&str]) {
        assert_eq!(self.call(words), "+OK\r\n");
    }

    /// One field of INFO.
    pub fn info(&mut self, field: &str) -> String {
        let info = self.call(&["INFO"]);
        let value = info.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.unwrap().into()
    }

    pub fn read(&mut self) -> String {
        self.try_read().unwrap()
    }

    fn try_read(&mut self) -> io::Result<String> {
        let mut buffer = [0; 16 * 1024];
        loop {
            match Frame::read_whole(&mut &self.input[..]).map(<[u8]>::len) {
                Ok(len) => {
                    let rest = self.input.split_off(len);
                    return Ok(String::from_utf8(std::mem::replace(&mut self.input, rest)).unwrap());
                }
                Err(FrameError::Incomplete) => match self.stream.read(&mut buffer)? {
                    0 => return Err(ErrorKind::UnexpectedEof.into()),
                    len => self.input.extend_from_slice(&buffer[..len]),
                },
                Err(error) => return Err(io::Error::other(error)),
            }
        }
    }

    /// Everything until the server closes the connection cleanly.
    pub fn rest(mut self) -> String {
        self.stream.read_to_end(&mut self.input).unwrap();
        String::from_utf8(self.input).unwrap()
    }

    /// Whether the server closes or resets the connection without a word.
    pub fn is_dropped(&mut self) -> bool {
        match self.stream.read(&mut [0]) {
            Ok(len) => len == 0,
            Err(error) => error.kind() == ErrorKind::ConnectionReset,
        }
    }
}
