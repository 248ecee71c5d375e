//! SAVE, BGSAVE, BGREWRITEAOF, LASTSAVE and DEBUG RELOAD, and switching `appendonly`.

use darter_commands::spec::Reach;
use darter_config::Settings;

use super::{CutRequest, Image, PersistenceError, Task};
use crate::Veto;
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[
    Definition::server(
        save,
        Spec::new("save", 1)
            .flags(&[Admin, NoScript, NoAsyncLoading, NoMulti])
            .reach(Reach::Everything)
            .docs("1.0.0", "", "Writes a snapshot while every other command waits."),
    ),
    Definition::server(
        bgsave,
        Spec::new("bgsave", -1)
            .flags(&[Admin, NoScript, NoAsyncLoading])
            .reach(Reach::Everything)
            .docs("1.0.0", "[SCHEDULE]", "Writes a snapshot while other commands go on."),
    ),
    Definition::server(
        bgrewriteaof,
        Spec::new("bgrewriteaof", 1).flags(&[Admin, NoScript, NoAsyncLoading]).docs(
            "1.0.0",
            "",
            "Replaces the append-only files with a snapshot and a fresh log.",
        ),
    ),
    Definition::server(
        lastsave,
        Spec::new("lastsave", 1)
            .flags(&[Loading, Stale, Fast])
            .acl(&[Category::Admin, Category::Dangerous])
            .tips(&["nondeterministic_output"])
            .docs("1.0.0", "", "Gives the Unix time of the last snapshot, or of start-up."),
    ),
];

impl Call<'_> {
    /// Writes the snapshot file. The call must hold every shard.
    pub(crate) fn save(&mut self) -> Result {
        self.save_image(Image::new(self))
    }

    pub(super) fn save_image(&self, image: Image) -> Result {
        let server = &self.core.server;
        server.persistence.disk()?.save(image).or(Err(PersistenceError::Failed))?;
        let (changes, now) = (self.changes(), server.now_ms());
        server.update_persistence(|status| status.note_saved(changes, now));
        Ok(())
    }
}

fn save(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    if call.core.server.update_persistence(|status| status.running()) == Some(Task::Save) {
        Err(PersistenceError::AlreadySaving)?;
    }
    call.save()?;
    reply.ok();
    Ok(())
}

fn bgsave(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let may_wait = args.accept("SCHEDULE") || call.nested;
    args.end()?;
    let (server, now) = (call.core.server.clone(), call.core.clock);
    // A snapshot never holds half a transaction.
    let (disk, can_cut) = (server.persistence.disk()?, !call.nested && !call.is_being_cut());
    let has_begun = server.update_persistence(|status| match status.running() {
        Some(Task::Save) => Err(PersistenceError::AlreadySaving),
        None if can_cut => {
            status.begin(Task::Save, now);
            Ok(true)
        }
        _ if may_wait => {
            status.schedule(Task::Save);
            Ok(false)
        }
        _ => Err(PersistenceError::Occupied),
    })?;
    if has_begun {
        disk.save_in_background(call.cut(CutRequest::for_file(None)));
        reply.status("Background saving started");
    } else {
        disk.nudge();
        reply.status("Background saving scheduled");
    }
    Ok(())
}

fn bgrewriteaof(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let disk = call.core.server.persistence.disk()?;
    let running = call.core.server.update_persistence(|status| match status.running() {
        Some(Task::Rewrite) => Err(PersistenceError::AlreadyRewriting),
        running => {
            status.schedule(Task::Rewrite);
            Ok(running)
        }
    })?;
    disk.nudge();
    let state = if running.is_some() || call.nested { "scheduled" } else { "started" };
    reply.status(format!("Background append only file rewriting {state}"));
    Ok(())
}

fn lastsave(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.int(call.core.server.update_persistence(|status| status.saved_at) / 1000);
    Ok(())
}

pub fn reload(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let saves = !args.accept("NOSAVE");
    args.end().or(Err(PersistenceError::ReloadOption))?;
    if call.core.server.persistence.obstacles.is_loading() {
        Err(PersistenceError::Loading)?;
    }
    if saves {
        call.save()?;
    }
    let dataset = call.core.server.persistence.disk()?.load().or(Err(PersistenceError::Reload))?;
    call.install(dataset)?;
    let (changes, now) = (call.changes(), call.core.clock);
    call.core.server.update_persistence(|status| status.note_saved(changes, now));
    reply.ok();
    Ok(())
}

pub fn reconfigure(call: &mut Call, old: &Settings, new: &Settings) -> Result<(), Veto> {
    let server = &call.core.server;
    if let Some(disk) = server.persistence.disk().ok().filter(|_| old.appendonly != new.appendonly)
    {
        server.update_persistence(|status| {
            (status.wants_log, status.rewrite.is_scheduled) = (new.appendonly, new.appendonly);
        });
        disk.nudge();
    }
    Ok(())
}
