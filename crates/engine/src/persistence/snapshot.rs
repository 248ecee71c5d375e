//! Saves the data, at once or in the background.

use std::sync::mpsc::Receiver;

use darter_persistence::{
    FrozenData, Header, PersistenceError, Snapshot, SnapshotRequest, Snapshots,
};
use darter_rdb::{Extras, Format};

use crate::execution::Server;
use crate::prelude::*;

/// The aux field by which an AOF base file says that the log after it uses the names from
/// `rename-command`.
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

/// The aux fields that tell which command names the log after an AOF base file uses.
pub fn naming_aux_fields(server: &Server) -> Vec<(Vec<u8>, Vec<u8>)> {
    Vec::from_iter(server.reuses_a_name().then(|| (RENAMED.into(), "1".into())))
}

/// This and the functions below are for a call that holds every shard.
pub fn is_snapshot_under_way(call: &mut Call) -> bool {
    call.held.stores.iter_mut().flatten().any(|store| Snapshots::is_under_way(store))
}

/// Only a barrier task may pass a follower.
pub fn begin_snapshot(call: &mut Call, request: SnapshotRequest) -> Snapshot {
    let (header, changes) = (header(call, request.timed_format), call.changes());
    let (snapshots, settings) = (&call.core.server.persistence.snapshots, &call.core.settings);
    let snapshot =
        snapshots.begin(&request, header, &mut call.held.stores, settings, call.moment, changes);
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
        header(call, Format::Redis),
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
fn header(call: &Call, timed: Format) -> Header {
    let server = &call.core.server;
    let is_timed = call.held.stores.iter().flatten().any(|store| store.has_field_deadlines());
    let position = server.replication.state().position().into_iter().flat_map(|it| it.aux_fields());
    let extras = Extras {
        aux: position
            .map(|(name, value)| (name.into(), value.into()))
            .chain(naming_aux_fields(server))
            .collect(),
        functions: server.scripting.libraries().iter().map(|it| it.source.to_vec()).collect(),
    };
    Header::new(
        if is_timed { timed } else { Format::Common },
        &call.core.settings,
        call.moment.now,
        extras,
    )
}
