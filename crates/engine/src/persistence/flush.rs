//! FLUSHALL, after which no snapshot may bring the keys back.

use darter_commands::{check_flush_mode, flush_spec};

use super::snapshot::{freeze, save_frozen};
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[Definition::server(
    flushall,
    flush_spec("flushall").docs("1.0.0", "[ASYNC | SYNC]", "Empties every database."),
)];

fn flushall(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    check_flush_mode(args)?;
    call.keyspace().flush_all();
    call.core.effects.journal.append(call.caller.db, [&b"FLUSHALL"[..]].into_iter().chain(args));
    if call.nested {
        call.after_nesting = Some(save_flush);
    } else {
        save_flush(call);
    }
    reply.ok();
    Ok(())
}

/// Ends any background save, and saves if there are `save` rules. A transaction or a script
/// does this at its end, so that no file holds half of it.
#[cold]
fn save_flush(call: &mut Call) {
    let server = &call.core.server;
    let Ok(disk) = server.persistence.disk() else { return };
    disk.discard_saves_before(call.changes());
    server.persistence.snapshots.cancel_save();
    if !call.core.settings.save.is_empty() && !server.persistence.is_loading() {
        // After a failure, which the disk logs, the `save` rules try again.
        save_frozen(call, freeze(call).without_position()).ok();
    }
}
