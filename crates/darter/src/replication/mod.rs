//! The threads behind the engine's replication. See docs/high-availability.md.

mod link;
mod wire;

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use darter_engine::Server;
use darter_engine::replication::Assignment;

use self::link::Link;
use crate::persistence::Storage;
use crate::tls::Tls;

/// Gives each assignment a thread, for as long as the process lives.
pub fn serve(server: Arc<Server>, storage: &Arc<Storage>, tls: &Arc<Tls>) {
    for assignment in server.take_assignments() {
        let (storage, tls, thread) = (storage.clone(), tls.clone(), thread::Builder::new());
        let started = match assignment {
            Assignment::Follow(uplink) => {
                thread.name("primary-link".into()).spawn(|| Link { uplink, storage, tls }.follow())
            }
            Assignment::Send(transfer) => thread.name("full-sync".into()).spawn(|| transfer.run()),
        };
        if let Err(error) = started {
            log::error!("Cannot start a thread for replication: {error}");
        }
    }
}

/// Waits until the replicas have been sent the last writes, for `shutdown-timeout` at most.
pub fn finish(server: &Server) {
    let Some(last) = server.update_persistence(|status| status.closed_at) else { return };
    let (started, patience) = (Instant::now(), server.settings().shutdown_timeout);
    while !server.has_sent_through(last) {
        if started.elapsed().as_secs() >= patience {
            return log::warn!("Shutting down before every replica has been sent the last writes");
        }
        thread::sleep(Duration::from_millis(1));
    }
}
