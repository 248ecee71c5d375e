//! All that the engine asks of the world outside it.

use crate::{Connections, ShardId};

/// The process that the cores run in, or a simulation of it.
pub trait Platform: Send + Sync {
    /// Microseconds since the Unix epoch.
    fn now_us(&self) -> i64;

    /// Wakes a core that said it was going to sleep.
    fn wake(&self, core: ShardId);

    /// Drops a large value somewhere other than on a core.
    fn dispose(&self, garbage: Box<dyn Send>);

    /// Ends the process.
    fn shut_down(&self);
}

/// One core's sockets.
pub trait Sockets {
    /// Sends what is waiting and takes in what has arrived, without blocking. The engine calls
    /// this only from inside a long script, which would otherwise leave its core deaf.
    fn exchange(&mut self, connections: &mut Connections);
}
