//! Replaces the server's data with loaded data.

use std::mem;
use std::sync::mpsc::Receiver;

use darter_commands::keyspace::OnExpired;
use darter_persistence::Dataset;
use darter_rdb::Extras;

use super::snapshot::RENAMED;
use crate::execution::{Naming, Server};
use crate::prelude::*;
use crate::script_state::Merge;
use crate::scripting::restore_libraries;

/// Which command names the log uses after the AOF base file `base`. Only Darter writes a base
/// without aux fields.
pub fn naming_after(server: &Server, base: &Extras) -> Naming {
    let has = |field: &str| base.aux.iter().any(|(name, _)| name == field.as_bytes());
    let is_darters = base.aux.is_empty() || has("darter-ver");
    if is_darters && !has(RENAMED) && server.reuses_a_name() {
        Naming::Original
    } else {
        Naming::Renamed
    }
}

/// Replaces all data and functions, or nothing if a library does not compile. Nothing goes into the
/// write log.
pub fn install(server: &Server, dataset: Dataset) -> Receiver<Result<(), String>> {
    server.barrier(|call| install_now(call, dataset).map_err(|error| error.to_string()))
}

/// Lets clients in. What has been loaded does not count as unsaved.
pub fn finish_loading(server: &Server) -> Receiver<()> {
    server.barrier(|call| {
        let (changes, now) = (call.changes(), call.moment.now);
        call.core.server.persistence.update(|status| {
            status.note_saved(changes, now);
            status.loading = None;
        });
    })
}

/// Like [`install`], for a call that holds every shard.
pub fn install_now(call: &mut Call, dataset: Dataset) -> Result {
    // The limits on clients do not apply to libraries from a file.
    let on_expired = mem::replace(&mut call.on_expired, OnExpired::Keep);
    let restored = restore_libraries(call, &dataset.extras.functions, Merge::Flush);
    call.on_expired = on_expired;
    restored?;
    call.core.server.persistence.update(|status| {
        status.keys_loaded = dataset.shards.iter().map(|shard| shard.loaded).sum();
        status.keys_expired = dataset.shards.iter().map(|shard| shard.expired).sum();
    });
    call.keyspace().flush_all();
    call.spread_changes();
    for (store, loader) in call.held.stores.iter_mut().flatten().zip(dataset.shards) {
        store.adopt(loader.store);
    }
    if call.core.effects.recording {
        call.keyspace().databases_in_use().into_iter().for_each(|db| call.signal_all(db));
    }
    Ok(())
}
