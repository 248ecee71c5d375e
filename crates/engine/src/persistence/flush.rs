//! FLUSHALL, after which no snapshot may bring the keys back.

use darter_commands::{check_flush_mode, flusher};

use super::Image;
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[Definition::server(
    flushall,
    flusher("flushall").docs("1.0.0", "[ASYNC | SYNC]", "Empties every database."),
)];

fn flushall(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    check_flush_mode(args)?;
    call.keyspace().flush_all();
    call.core.effects.journal.append(call.caller.db, [&b"FLUSHALL"[..]].into_iter().chain(args));
    if call.nested {
        call.has_unsaved_flush = true;
    } else {
        call.save_flush();
    }
    reply.ok();
    Ok(())
}

impl Call<'_> {
    /// Ends any background save, and saves if there are `save` rules. A transaction or a script
    /// does this at its end, so that no file holds half of it.
    #[cold]
    pub(crate) fn save_flush(&mut self) {
        self.has_unsaved_flush = false;
        let server = &self.core.server;
        let Ok(disk) = server.persistence.disk() else { return };
        disk.discard_saves_before(self.changes());
        server.cancel_save();
        if !self.core.settings.save.is_empty() && !server.persistence.obstacles.is_loading() {
            // After a failure, which the disk logs, the `save` rules try again.
            self.save_image(Image::new(self).without_position()).ok();
        }
    }
}
