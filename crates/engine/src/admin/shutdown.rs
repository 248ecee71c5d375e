//! SHUTDOWN, which signals stand for too.
//!
//! It takes every shard, saves, and never gives them back. Whatever is before it in the order is
//! thus saved and answered, and nothing after it runs.

use darter_commands::Mistake;
use darter_config::ShutdownFlags;

use crate::Server;
use crate::core::Core;
use crate::prelude::*;
use crate::session::Session;

pub const COMMANDS: &[Definition] =
    &[Definition::session(
        shutdown,
        Spec::new("shutdown", -1)
            .flags(&[Admin, NoScript, Loading, Stale, NoMulti, AllowBusy])
            .docs("1.0.0", "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]", "Saves and stops the server."),
    )
    .scope(shards)];

#[derive(Debug, thiserror::Error)]
enum ShutdownError {
    #[error("ERR No shutdown in progress.")]
    NotInProgress,
    #[error("ERR Errors trying to SHUTDOWN. Check logs.")]
    Failed,
}

impl Mistake for ShutdownError {}

/// SHUTDOWN NOSAVE does not wait for a script that may never end.
fn shards(core: &Core, _: &Session, mut request: Args) -> ShardSet {
    let is_stuck = core.server.scripting.busy.oldest().is_some();
    if is_stuck && request.any(|word| word.eq_ignore_ascii_case(b"NOSAVE")) {
        return ShardSet::NONE;
    }
    core.server.all_shards()
}

fn shutdown(call: &mut Call, mut args: Args, _: &mut Reply) -> Result {
    let (mut flags, mut aborts) = (ShutdownFlags::default(), false);
    while let Some(option) = args.keyword() {
        match &*option {
            b"SAVE" => flags.save = true,
            b"NOSAVE" => flags.nosave = true,
            b"NOW" => flags.now = true,
            b"FORCE" => flags.force = true,
            b"ABORT" => aborts = true,
            _ => return Err(Error::Syntax),
        }
    }
    if (flags.save && flags.nosave) || (aborts && flags != ShutdownFlags::default()) {
        return Err(Error::Syntax);
    }
    if aborts {
        Err(ShutdownError::NotInProgress)?;
    }
    call.shut_down(flags)
}

impl Server {
    /// Does as SHUTDOWN does. If that fails, the server calls `on_refusal` and goes on.
    pub fn shut_down(&self, flags: ShutdownFlags, on_refusal: fn()) {
        self.errand(move |call| call.shut_down(flags).unwrap_or_else(|_| on_refusal()));
    }
}

impl Call<'_> {
    fn shut_down(&mut self, flags: ShutdownFlags) -> Result {
        let server = self.core.server.clone();
        let status = server.update_persistence(|status| status.clone());
        let is_whole = status.loading.is_none();
        let saves = !flags.nosave && (flags.save || !self.core.settings.save.is_empty());
        let refusal = if is_whole && status.wants_log && !status.has_log && !flags.force {
            Some("the first append-only file is not complete")
        } else if is_whole && saves && self.save().is_err() && !flags.force {
            Some("the snapshot could not be saved")
        } else {
            None
        };
        if let Some(reason) = refusal {
            log::error!("Not shutting down: {reason}");
            Err(ShutdownError::Failed)?;
        }
        if flags.now {
            server.abandon_replicas();
        }
        server.update_persistence(|status| status.closed_at = Some(self.moment.sequence));
        self.core.has_shut_down = true;
        server.platform.shut_down();
        Ok(())
    }
}
