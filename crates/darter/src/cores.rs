//! The loop that each core runs.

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
    pub fn serve(mut self) -> ! {
        loop {
            self.engine.turn(&mut self.network);
            if self.engine.is_background_due() {
                self.engine.background_step(&mut self.network);
            }
            self.engine.offer_shard();
            self.engine.commit();
            if let Some(contention) = &mut self.contention {
                contention.check(self.engine.clock());
                // Every wake-up takes a shared CPU from someone, so there it pays to have fewer.
                if contention.is_present() && !self.engine.awaits_peers() {
                    self.network.linger();
                }
            }
            self.network.flush(self.engine.connections());
            let timeout = self.timeout();
            self.network.wait(self.engine.connections(), timeout);
        }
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
