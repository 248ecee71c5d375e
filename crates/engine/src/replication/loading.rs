//! The time in a full sync between dropping the old data and having the new.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use darter_persistence::{Dataset, Progress};
use darter_replication::Term;
use darter_write_log::Consumer;

use super::update;
use crate::execution::Server;
use crate::persistence::{install_now, is_snapshot_under_way};

/// How often it is checked whether the old data has been freed.
const POLL_PERIOD: Duration = Duration::from_millis(1);

/// Clients are told LOADING until this is dropped.
pub struct Loading(Arc<Server>);

impl Loading {
    pub fn begin(server: &Arc<Server>, total_bytes: u64) -> Self {
        let progress = Progress { started_at: server.now_ms(), loaded_bytes: 0, total_bytes };
        server.persistence.update(|status| status.loading = Some(progress));
        Loading(server.clone())
    }
}

impl Drop for Loading {
    fn drop(&mut self) {
        self.0.persistence.update(|status| status.loading = None);
        if let Ok(disk) = self.0.persistence.disk() {
            disk.wake();
        }
    }
}

/// Drops all data, after every request that was admitted before [`Loading`] began, and gives
/// `follower` the write log from there on. Returns once the memory is free.
pub(super) fn discard_data(
    server: &Server,
    term: Term,
    follower: Box<dyn Consumer>,
) -> Result<(), String> {
    let (sender, discarded) = mpsc::channel();
    server.after_admitted(move |call| {
        let server = call.core.server.clone();
        if server.replication.state().term() != term {
            return;
        }
        // A snapshot would keep the old data alive.
        server.persistence.snapshots.cancel();
        let nothing = Dataset { shards: Vec::new(), extras: Default::default() };
        install_now(call, nothing).expect("there is no library to compile");
        update(&server, |state| state.forget_stream());
        call.follow_log(follower);
        sender.send(()).ok();
    });
    discarded.recv().or(Err("the server no longer follows it"))?;
    let is_freeing = || {
        server.barrier(|call| {
            call.core.dispose_garbage();
            is_snapshot_under_way(call) || call.core.server.ledger.pending_disposals() > 0
        })
    };
    while is_freeing().recv().unwrap_or(false) {
        server.platform.sleep(POLL_PERIOD);
    }
    Ok(())
}
