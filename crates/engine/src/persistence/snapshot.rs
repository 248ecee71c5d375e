//! Saves the data, at once or in the background.

use std::sync::mpsc::Receiver;

use darter_persistence::{
    FrozenData, Head, PersistenceError, Snapshot, SnapshotRequest, Snapshots,
};
use darter_rdb::{Extras, Format};

use crate::execution::Server;
use crate::prelude::*;

/// The fact by which a base says that the log after it has [`Naming::Renamed`].
pub const RENAMED: &str = "darter-renamed";

/// Begins a snapshot once those before it have left the shards.
pub fn request_snapshot(server: &Server, request: SnapshotRequest) -> Receiver<Snapshot> {
    let snapshot = server.persistence.snapshots.enqueue(request);
    begin_waiting_snapshot(server);
    snapshot
}

pub fn begin_waiting_snapshot(server: &Server) {
    if server.persistence.snapshots.any_waiting() {
        server.barrier(|call| {
            if !is_snapshot_under_way(call)
                && let Some((request, sender)) =
                    call.core.server.persistence.snapshots.next_request()
            {
                sender.send(begin_snapshot(call, request)).ok();
            }
        });
    }
}

/// What the base of an append-only file has to say of the commands that follow it.
pub fn naming_facts(server: &Server) -> Vec<(Vec<u8>, Vec<u8>)> {
    Vec::from_iter(server.reuses_a_name().then(|| (RENAMED.into(), "1".into())))
}

/// This and the functions below are for a call that holds every shard.
pub fn is_snapshot_under_way(call: &mut Call) -> bool {
    call.held.stores.iter_mut().flatten().any(|store| Snapshots::is_under_way(store))
}

/// Only a barrier task may pass a follower.
pub fn begin_snapshot(call: &mut Call, request: SnapshotRequest) -> Snapshot {
    let (head, changes) = (head(call, request.timed_format), call.changes());
    let (snapshots, settings) = (&call.core.server.persistence.snapshots, &call.core.settings);
    let snapshot =
        snapshots.begin(&request, head, &mut call.held.stores, settings, call.moment, changes);
    if let Some(follower) = request.follower {
        call.follow_log(follower);
    }
    snapshot
}

/// Writes the snapshot file while everything waits.
pub fn save_now(call: &Call) -> Result {
    save_frozen(call, freeze(call))
}

pub fn freeze<'a>(call: &'a Call) -> FrozenData<'a> {
    let stores = call.held.stores.iter().filter_map(Option::as_deref).collect();
    FrozenData::new(
        head(call, Format::Redis),
        stores,
        call.changes(),
        &call.core.settings,
        call.moment.now,
    )
}

pub fn save_frozen(call: &Call, data: FrozenData) -> Result {
    let (server, changes) = (&call.core.server, data.changes);
    server.persistence.disk()?.save(data).or(Err(PersistenceError::Failed))?;
    server.persistence.update(|status| status.note_saved(changes, server.now_ms()));
    Ok(())
}

/// `timed` is the format to use if any hash field has a deadline.
fn head(call: &Call, timed: Format) -> Head {
    let server = &call.core.server;
    let is_timed = call.held.stores.iter().flatten().any(|store| store.has_field_deadlines());
    let position = server.replication.state().position().into_iter().flat_map(|it| it.facts());
    let facts = Extras {
        aux: position
            .map(|(name, value)| (name.into(), value.into()))
            .chain(naming_facts(server))
            .collect(),
        functions: server.scripting.libraries().iter().map(|it| it.source.to_vec()).collect(),
    };
    Head::new(
        if is_timed { timed } else { Format::Common },
        &call.core.settings,
        call.moment.now,
        facts,
    )
}
