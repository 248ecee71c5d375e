//! An append-only file in memory, for a simulated server.

use std::sync::{Arc, Mutex};

use darter_config::Settings;
use darter_engine::persistence::{Replay, apply};
use darter_resp::Reply;
use darter_sequencer::Sequence;
use darter_sim::Simulation;
use darter_store::DbIndex;
use darter_write_log::{CommandStream, Consumer, Destination, Interest, Record};

#[derive(Clone, Copy, PartialEq)]
pub enum Replies {
    Wait,
    DoNotWait,
}

pub struct LogFile {
    replies: Replies,
    flushed: Arc<Mutex<Vec<u8>>>,
}

struct Appender {
    replies: Replies,
    commands: CommandStream,
    pending: Reply,
    flushed: Arc<Mutex<Vec<u8>>>,
}

impl Consumer for Appender {
    fn holds_replies(&self) -> bool {
        self.replies == Replies::Wait
    }

    fn begin(&mut self, _: Sequence) {}

    fn accept(&mut self, record: &Record) {
        self.commands.append(record, &mut self.pending);
    }

    fn flush(&mut self, _: Sequence) -> Interest {
        self.flushed.lock().unwrap().extend_from_slice(&self.pending.contiguous());
        self.pending.clear();
        Interest::Continues
    }
}

impl LogFile {
    pub fn open(sim: &mut Simulation, replies: Replies) -> Self {
        let commands = CommandStream::new(Destination::File);
        let flushed = Arc::<Mutex<_>>::default();
        let appender =
            Appender { replies, commands, pending: Reply::default(), flushed: flushed.clone() };
        sim.server().follow_log(Box::new(appender));
        sim.settle();
        sim.flush_log();
        LogFile { replies, flushed }
    }

    /// What a server that was killed now would leave behind.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.flushed.lock().unwrap()).into()
    }

    /// Whether replies wait for the file, and yet it lacks this argument.
    pub fn is_missing(&self, argument: &str) -> bool {
        self.replies == Replies::Wait && !self.text().contains(&format!("\n{argument}\r"))
    }

    /// A server with another number of shards that has loaded all that `sim` has logged.
    pub fn replay(&self, sim: &mut Simulation) -> Simulation {
        sim.settle();
        sim.flush_log();
        let mut copy = Simulation::new(Settings::default(), 3, 1);
        copy.advance_clock(sim.now_ms() - copy.now_ms());
        let mut replay = Replay::new(copy.server().clone(), 0, DbIndex(0));
        let outcome = apply(copy.server(), replay.feed(&self.flushed.lock().unwrap()).unwrap());
        copy.settle();
        outcome.recv().unwrap().unwrap();
        copy
    }
}
