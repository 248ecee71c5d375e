//! SIGTERM and SIGINT, taken by a thread of their own.

use std::thread;

use nix::sys::signal::{SigSet, Signal};

use crate::host::Stopper;

/// Blocks the signals in this thread and in every thread that it starts from now on.
pub fn block() -> nix::Result<SigSet> {
    let signals = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT]);
    signals.thread_block().map(|()| signals)
}

pub fn forward(signals: SigSet, stopper: Stopper) -> std::io::Result<()> {
    let wait = move || {
        while let Ok(signal) = signals.wait() {
            log::warn!("Received {signal}, shutting down");
            stopper.stop();
        }
    };
    thread::Builder::new().name("signals".into()).spawn(wait).map(drop)
}
