//! An append-only file in memory, for a simulated server.

use std::sync::{Arc, Mutex};

use darter_config::Settings;
use darter_engine::persistence::Replay;
use darter_engine::sim::Simulation;
use darter_engine::write_log::{
    Consumer, Destination, Interest, Reader, Record, Sequence, Transcript,
};
use darter_store::DbIndex;

#[derive(Clone, Copy, PartialEq)]
pub enum Replies {
    Wait,
    DoNotWait,
}

pub struct LogFile {
    reader: Reader,
    replies: Replies,
    flushed: Arc<Mutex<Vec<u8>>>,
}

struct Appender {
    replies: Replies,
    transcript: Transcript,
    pending: Vec<u8>,
    flushed: Arc<Mutex<Vec<u8>>>,
}

impl Consumer for Appender {
    fn holds_replies(&self) -> bool {
        self.replies == Replies::Wait
    }

    fn begin(&mut self, _: Sequence) {}

    fn accept(&mut self, record: &Record) {
        self.transcript.append(record, &mut self.pending);
    }

    fn flush(&mut self, _: Sequence) -> Interest {
        self.flushed.lock().unwrap().append(&mut self.pending);
        Interest::Continues
    }
}

impl LogFile {
    pub fn open(sim: &mut Simulation, replies: Replies) -> Self {
        let (transcript, flushed) =
            (Transcript::new(Destination::File), Arc::<Mutex<_>>::default());
        let appender =
            Appender { replies, transcript, pending: Vec::new(), flushed: flushed.clone() };
        sim.server().follow_log(Box::new(appender));
        sim.settle();
        let mut file = LogFile { reader: sim.server().take_log_reader(), replies, flushed };
        file.read();
        file
    }

    /// Gives the log's background thread a turn.
    pub fn read(&mut self) {
        self.reader.read();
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
    pub fn replay(&mut self, sim: &mut Simulation) -> Simulation {
        sim.settle();
        self.read();
        let mut copy = Simulation::new(Settings::default(), 3, 1);
        copy.advance_clock(sim.now_ms() - copy.now_ms());
        let mut replay = Replay::new(copy.server().clone(), 0, DbIndex(0));
        let outcome = copy.server().apply(replay.feed(&self.flushed.lock().unwrap()).unwrap());
        copy.settle();
        outcome.recv().unwrap().unwrap();
        copy
    }
}
