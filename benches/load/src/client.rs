//! One connection of an application: it sends a batch, and chooses the next by the last reply.

use std::fmt;
use std::io::Write;

use darter_resp::{Frame, FrameError};

/// What one connection does.
pub trait Role {
    /// Adds the next commands, and returns how many operations are complete with `reply`, which is
    /// the last of the batch before, or empty at the start. If it adds none, a message is awaited.
    fn advance(&mut self, reply: &[u8], batch: &mut Batch) -> u64;
}

/// Commands that are sent together.
#[derive(Default)]
pub struct Batch {
    pub bytes: Vec<u8>,
    pub commands: usize,
    line: Vec<u8>,
}

impl Batch {
    /// Adds a command whose words are separated by spaces.
    pub fn add(&mut self, words: fmt::Arguments) {
        self.add_with(words, &[]);
    }

    /// The same, with further arguments that may hold any byte.
    pub fn add_with(&mut self, words: fmt::Arguments, more: &[&[u8]]) {
        const INFALLIBLE: &str = "a Vec accepts every write";
        self.line.clear();
        self.line.write_fmt(words).expect(INFALLIBLE);
        let arguments = self.line.split(|byte| *byte == b' ').chain(more.iter().copied());
        write!(self.bytes, "*{}\r\n", arguments.clone().count()).expect(INFALLIBLE);
        for argument in arguments {
            write!(self.bytes, "${}\r\n", argument.len()).expect(INFALLIBLE);
            self.bytes.extend_from_slice(argument);
            self.bytes.extend_from_slice(b"\r\n");
        }
        self.commands += 1;
    }
}

/// What clients have done between them.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub operations: u64,
    pub batches: u64,
}

pub struct Client {
    role: Box<dyn Role>,
    /// What it has to send. Its driver takes this.
    pub output: Batch,
    input: Vec<u8>,
    awaited: usize,
}

impl Client {
    pub fn start(mut role: Box<dyn Role>) -> Client {
        let mut output = Batch::default();
        role.advance(b"", &mut output);
        Client { role, awaited: output.commands.max(1), output, input: Vec::new() }
    }

    /// Fails with the text of any error that the server has sent.
    pub fn receive(&mut self, bytes: &[u8], tally: &mut Tally) -> Result<(), String> {
        self.input.extend_from_slice(bytes);
        let mut rest = &self.input[..];
        loop {
            let reply = match Frame::read_whole(&mut rest) {
                Ok([b'-', error @ ..]) => {
                    return Err(error.trim_ascii().escape_ascii().to_string());
                }
                Ok(reply) => reply,
                Err(FrameError::Incomplete) => break,
                Err(error) => return Err(error.to_string()),
            };
            self.awaited -= 1;
            if self.awaited == 0 {
                let before = self.output.commands;
                tally.operations += self.role.advance(reply, &mut self.output);
                tally.batches += u64::from(self.output.commands > before);
                self.awaited = (self.output.commands - before).max(1);
            }
        }
        self.input.drain(..self.input.len() - rest.len());
        Ok(())
    }
}

/// The string that a reply is, or that its first array starts with.
pub fn first_string(mut reply: &[u8]) -> Option<&[u8]> {
    loop {
        match Frame::read(&mut reply) {
            Ok(Frame::Bulk(text)) => return Some(text),
            Ok(Frame::Array(1..)) => {}
            _ => return None,
        }
    }
}
