//! The threads behind the engine's replication. See docs/high-availability.md.

mod full_sync;
mod link;
mod tee;
mod wire;

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use darter_engine::Server;
use darter_engine::replication::{LinkTask, is_sent, take_link_tasks};

use self::link::Follower;
use crate::atomic_file::scratch_file;
use crate::persistence::Storage;
use crate::tls::Tls;

/// How long the end of the stream gets to leave. Replicas have had `shutdown-timeout` before that.
const LAST_SEND: Duration = Duration::from_millis(250);

/// Gives each task a thread, for as long as the process lives.
pub fn serve(server: Arc<Server>, storage: &Arc<Storage>, tls: &Arc<Tls>) {
    for task in take_link_tasks(server) {
        let (storage, tls, thread) = (storage.clone(), tls.clone(), thread::Builder::new());
        let started = match task {
            LinkTask::Follow(link) => thread
                .name("primary-link".into())
                .spawn(|| Follower { link, storage, tls, lacks_disk: false.into() }.follow()),
            LinkTask::Send(transfer) => {
                thread.name("full-sync".into()).spawn(|| transfer.run(scratch_file))
            }
        };
        if let Err(error) = started {
            log::error!("Cannot start a thread for replication: {error}");
        }
    }
}

/// Lets the cores send the replicas what is left, once the engine has shut down.
pub fn finish(server: &Server) {
    let started = Instant::now();
    while !is_sent(server) && started.elapsed() < LAST_SEND {
        thread::sleep(Duration::from_millis(1));
    }
}
