//! The steps of the loop that each core runs.

use std::time::Duration;

use darter_engine::{Engine, Next};

use crate::net::{Backend, Network};
use crate::placement::Contention;

pub struct Core<B> {
    pub engine: Engine,
    pub network: Network<B>,
    pub contention: Option<Contention>,
}

impl<B: Backend> Core<B> {
    /// The loop where there is no executor: a background step, if one is due, after each turn.
    pub fn serve(mut self) -> ! {
        loop {
            self.turn();
            if self.engine.is_background_due() {
                self.background_step();
            }
            self.send_and_wait();
        }
    }

    /// Returns whether there was any request or message.
    #[inline]
    pub fn turn(&mut self) -> bool {
        self.engine.turn(&mut self.network)
    }

    pub fn background_step(&mut self) {
        self.engine.background_step(&mut self.network);
    }

    /// Sends the replies, and sleeps until there is something to do.
    #[inline]
    pub fn send_and_wait(&mut self) {
        self.engine.offer_shard();
        self.engine.commit();
        if let Some(contention) = &mut self.contention {
            contention.check(self.engine.clock());
            if !contention.is_present() {
                self.network.allow_spin();
            } else if !self.engine.awaits_peers() {
                // Every wake-up takes a shared CPU from someone, so there it pays to have fewer.
                self.network.linger();
            }
        }
        self.network.flush(self.engine.connections());
        let timeout = self.timeout();
        self.network.wait(self.engine.connections(), timeout);
    }

    /// How long the core may sleep; `None` is until something happens. Unless that is no time at
    /// all, the other cores now know to wake it.
    fn timeout(&mut self) -> Option<Duration> {
        let engine = match self.engine.next() {
            Next::Now => return Some(Duration::ZERO),
            Next::At(due) => Some(due.saturating_sub(self.engine.clock()).max(0)),
            Next::Never => None,
        };
        if self.engine.connections().has_output() || !self.engine.park() {
            return Some(Duration::ZERO);
        }
        let engine = engine.map(|milliseconds| Duration::from_millis(milliseconds as u64));
        engine.into_iter().chain(self.network.timeout()).min()
    }
}
