//! SIGTERM and SIGINT, taken by a thread of their own.

use std::sync::Arc;
use std::thread;

use darter_engine::{Server, shut_down};
use nix::sys::signal::{SigSet, Signal};

use crate::atomic_file;
use crate::service::{self, Stage};

/// Blocks the signals in this thread and in every thread that it starts from now on.
pub fn block() -> nix::Result<SigSet> {
    // A write beyond the limit on file sizes then fails as one to a full disk does.
    SigSet::from(Signal::SIGXFSZ).thread_block()?;
    // Log rotation scripts send this, and so does a terminal that closes.
    SigSet::from(Signal::SIGHUP).thread_block()?;
    let signals = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT]);
    signals.thread_block().map(|()| signals)
}

pub fn forward(signals: SigSet, server: Arc<Server>) -> std::io::Result<()> {
    let wait = move || {
        while let Ok(signal) = signals.wait() {
            if signal == Signal::SIGINT && service::stage() >= Stage::ShutdownRequested {
                log::warn!("Received {signal} during a shutdown, exiting at once");
                atomic_file::remove_all();
                std::process::exit(1);
            }
            service::reach(Stage::ShutdownRequested);
            log::warn!("Received {signal}, shutting down");
            let settings = server.settings();
            let flags = match signal {
                Signal::SIGINT => settings.shutdown_on_sigint,
                _ => settings.shutdown_on_sigterm,
            };
            shut_down(&server, flags, service::cancel_shutdown);
        }
    };
    thread::Builder::new().name("signals".into()).spawn(wait).map(drop)
}
