//! One simulated core: an engine, its own clock, and what is on its way to it.

use std::collections::VecDeque;

use darter_base::ConnectionId;
use darter_engine::{Engine, Mail};

use crate::costs::Nanoseconds;

/// The steps of the loop that a real core runs.
#[derive(Clone, Copy, PartialEq)]
pub enum Step {
    /// Until a request, a message or a timer.
    Sleep,
    Receive,
    /// A turn is taken in two parts, so that the messages of each leave at their own times.
    ReadMail,
    ReadRequests,
    Send,
}

/// Requests that a client has sent.
pub struct Packet {
    pub arrival: Nanoseconds,
    pub connection: ConnectionId,
    pub bytes: Vec<u8>,
    pub commands: usize,
}

/// What a core has spent its time on.
#[derive(Clone, Copy)]
pub enum Account {
    Engine,
    Sockets,
    WakeUps,
    CacheLines,
    /// Waiting for the tail of the order, or for a shard.
    Waiting,
}

pub struct Core {
    pub engine: Engine,
    /// When its next step begins.
    pub clock: Nanoseconds,
    pub step: Step,
    asleep_since: Nanoseconds,
    /// Whether the next message to it costs its sender a system call.
    pub is_parked: bool,
    /// In the order of their arrival.
    pub packets: VecDeque<Packet>,
    /// Those that the kernel has handed over, and the engine has not had yet.
    pub received: Vec<Packet>,
    /// Each with the time of its arrival, in that order.
    mail: VecDeque<(Nanoseconds, Mail)>,
    /// By [`Account`], since measuring began.
    pub spent: [Nanoseconds; 5],
}

impl Core {
    pub fn new(engine: Engine) -> Core {
        engine.park();
        Core {
            engine,
            clock: 0,
            step: Step::Receive,
            asleep_since: 0,
            is_parked: false,
            packets: VecDeque::new(),
            received: Vec::new(),
            mail: VecDeque::new(),
            spent: [0; 5],
        }
    }

    pub fn spend(&mut self, account: Account, time: Nanoseconds) {
        self.clock += time;
        self.spent[account as usize] += time;
    }

    /// Keeps a message from the engine until the core's clock has reached `arrival`.
    pub fn expect(&mut self, arrival: Nanoseconds, mail: Mail) {
        let position = self.mail.partition_point(|(earlier, _)| *earlier <= arrival);
        self.mail.insert(position, (arrival, mail));
        self.wake_by(arrival);
    }

    /// Goes on at once if `due` has passed, and otherwise sleeps until then.
    pub fn wait_until(&mut self, due: Nanoseconds) -> Step {
        self.asleep_since = self.clock;
        self.clock = self.clock.max(due);
        if due > self.asleep_since { Step::Sleep } else { Step::Receive }
    }

    /// The core may be ahead, and so may not have fallen asleep at all by `time`.
    pub fn wake_by(&mut self, time: Nanoseconds) {
        if self.step == Step::Sleep && time < self.clock {
            self.clock = self.asleep_since;
            self.step = self.wait_until(time);
        }
    }

    pub fn is_asleep_at(&self, time: Nanoseconds) -> bool {
        self.step == Step::Sleep && self.asleep_since < time
    }

    /// Gives the engine the messages that have arrived, and returns how many.
    pub fn deliver_mail(&mut self) -> u64 {
        let count = self.mail.partition_point(|(arrival, _)| *arrival <= self.clock);
        self.mail.drain(..count).for_each(|(_, mail)| self.engine.put_mail(mail));
        count as u64
    }

    pub fn next_arrival(&self) -> Option<Nanoseconds> {
        let packet = self.packets.front().map(|packet| packet.arrival);
        packet.into_iter().chain(self.mail.front().map(|(arrival, _)| *arrival)).min()
    }
}
