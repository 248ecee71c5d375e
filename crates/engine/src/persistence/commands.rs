//! SAVE, BGSAVE, BGREWRITEAOF, LASTSAVE and DEBUG RELOAD, and switching `appendonly`.

use darter_base::Veto;
use darter_config::Settings;
use darter_persistence::{PersistenceError, SnapshotRequest, Task};

use super::load::install_now;
use super::snapshot::{begin_snapshot, is_snapshot_under_way, save_now};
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

fn save(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    if call.core.server.persistence.update(|status| status.running()) == Some(Task::Save) {
        Err(PersistenceError::AlreadySaving)?;
    }
    save_now(call)?;
    reply.ok();
    Ok(())
}

fn bgsave(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let may_wait = args.accept("SCHEDULE") || call.nested;
    args.end()?;
    let (server, now) = (call.core.server.clone(), call.core.clock);
    // A snapshot never holds half a transaction.
    let disk = server.persistence.disk()?;
    let can_begin = !call.nested && !is_snapshot_under_way(call);
    let has_begun = server.persistence.update(|status| match status.running() {
        Some(Task::Save) => Err(PersistenceError::AlreadySaving),
        None if can_begin => {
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
        disk.save_in_background(begin_snapshot(call, SnapshotRequest::for_file(None)));
        reply.status("Background saving started");
    } else {
        disk.wake();
        reply.status("Background saving scheduled");
    }
    Ok(())
}

fn bgrewriteaof(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let disk = call.core.server.persistence.disk()?;
    let running = call.core.server.persistence.update(|status| match status.running() {
        Some(Task::Rewrite) => Err(PersistenceError::AlreadyRewriting),
        running => {
            status.schedule(Task::Rewrite);
            Ok(running)
        }
    })?;
    disk.wake();
    let state = if running.is_some() || call.nested { "scheduled" } else { "started" };
    reply.status(format!("Background append only file rewriting {state}"));
    Ok(())
}

fn lastsave(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.int(call.core.server.persistence.update(|status| status.saved_at) / 1000);
    Ok(())
}

pub fn reload(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let saves = !args.accept("NOSAVE");
    args.end().or(Err(PersistenceError::ReloadOption))?;
    if call.core.server.persistence.is_loading() {
        Err(PersistenceError::Loading)?;
    }
    if saves {
        save_now(call)?;
    }
    let dataset = call.core.server.persistence.disk()?.load().or(Err(PersistenceError::Reload))?;
    install_now(call, dataset)?;
    let (changes, now) = (call.changes(), call.core.clock);
    call.core.server.persistence.update(|status| status.note_saved(changes, now));
    reply.ok();
    Ok(())
}

pub fn reconfigure(call: &mut Call, old: &Settings, new: &Settings) -> Result<(), Veto> {
    let server = &call.core.server;
    if let Some(disk) = server.persistence.disk().ok().filter(|_| old.appendonly != new.appendonly)
    {
        server.persistence.update(|status| status.want_log(new.appendonly));
        disk.wake();
    }
    Ok(())
}
