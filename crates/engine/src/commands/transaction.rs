//! MULTI, EXEC, DISCARD, WATCH and UNWATCH.

use crate::execution::{Action, Continuation, Core, InLog, Session, TransactionError};
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[
    Definition::session(
        multi,
        Spec::new("multi", 1)
            .flags(&[NoScript, Loading, Stale, Fast, AllowBusy, NotQueued])
            .acl(&[Category::Transaction])
            .docs("1.2.0", "", "Starts queueing commands for EXEC."),
    )
    .in_log(InLog::Begin),
    Definition::new(
        Action::AnyCore(exec),
        Spec::new("exec", 1)
            .flags(&[NoScript, Loading, Stale, SkipSlowlog, NotQueued, RunsQueued])
            .acl(&[Category::Transaction])
            .docs("1.2.0", "", "Runs the queued commands as one, unless a watched key changed."),
    )
    .scope(exec_shards)
    .in_log(InLog::Commit),
    Definition::session(
        discard,
        Spec::new("discard", 1)
            .flags(&[NoScript, Loading, Stale, Fast, AllowBusy, NotQueued])
            .acl(&[Category::Transaction])
            .docs("2.0.0", "", "Drops the queued commands."),
    )
    .in_log(InLog::Discard),
    Definition::session(
        watch,
        Spec::new("watch", -2)
            .flags(&[NoScript, Loading, Stale, Fast, AllowBusy, NotQueued])
            .acl(&[Category::Transaction])
            .keys(&[KeySpec::range(1, -1, 1, &[Ro])])
            .docs("2.2.0", "key [key ...]", "Makes the next EXEC fail if these keys change."),
    ),
    Definition::session(
        unwatch,
        Spec::new("unwatch", 1)
            .flags(&[NoScript, Loading, Stale, Fast, AllowBusy])
            .acl(&[Category::Transaction])
            .docs("2.2.0", "", "Stops watching every key."),
    ),
];

fn multi(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    match &mut call.session().transaction {
        Some(_) => Err(TransactionError::Nested)?,
        none => *none = Some(Box::default()),
    }
    reply.ok();
    Ok(())
}

fn exec_shards(core: &Core, session: &Session, _: Args) -> ShardSet {
    let Some(transaction) = &session.transaction else { return ShardSet::NONE };
    let mut shards = session.watch.as_ref().map_or(ShardSet::NONE, |watch| watch.shards);
    transaction
        .commands()
        .for_each(|(row, request)| shards |= row.named_shards(core, session, request));
    if shards.is_empty() && transaction.commands().any(|(row, _)| row.needs_some_shard()) {
        return core.id.into();
    }
    shards
}

fn exec(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let transaction = call.transaction.ok_or(TransactionError::NotStarted("EXEC"))?;
    if transaction.is_dirty {
        Err(TransactionError::Dirty)?;
    }
    if transaction
        .watch
        .as_ref()
        .is_some_and(|watch| watch.is_broken(|db, key| call.exists(db, key)))
    {
        reply.null_array();
        return Ok(());
    }
    reply.array(transaction.queued.len());
    run_queued(call, None, 0, reply)
}

/// Runs the commands from index `next` on. `unfinished` is the rest of the one before, which has
/// waited for offloaded work.
fn run_queued(
    call: &mut Call,
    unfinished: Option<Continuation>,
    mut next: usize,
    reply: &mut Reply,
) -> Result {
    let queued = &call.transaction.expect("its run keeps the transaction").queued;
    call.nest(|call| {
        if let Some(continuation) = unfinished {
            continuation(call, reply)?;
        }
        while call.offload.is_none()
            && let Some((row, request)) = queued.get(next)
        {
            let start = reply.mark();
            match call.core.authorize_queued(&call.caller, row, request.args()) {
                Ok(()) => call.invoke(row, request.args(), reply),
                Err(error) => call.reject(row, &error, reply),
            }
            call.limit_output(reply, start);
            next += 1;
        }
        Ok::<_, Error>(())
    })?;
    let Some(offload) = call.offload.take() else { return Ok(()) };
    call.suspend_transaction(offload, move |call, rest, reply| {
        run_queued(call, Some(rest), next, reply)
    })
}

fn discard(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let session = call.session();
    session.transaction.take().ok_or(TransactionError::NotStarted("DISCARD"))?;
    session.watch = None;
    reply.ok();
    Ok(())
}

fn watch(call: &mut Call, keys: Args, reply: &mut Reply) -> Result {
    if call.session().transaction.is_some() {
        Err(TransactionError::LateWatch)?;
    }
    let mut watch = call.session().watch.take().unwrap_or_default();
    let db = call.caller.db;
    for key in keys {
        if !watch.contains(db, key) {
            let (shard, existed) = (call.core.server.shard_of(key), call.exists(db, key));
            watch.shards |= shard;
            call.held.observers(shard).watchers.add(&mut watch, db, key, existed);
        }
    }
    call.session().watch = Some(watch);
    reply.ok();
    Ok(())
}

fn unwatch(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    call.session().watch = None;
    reply.ok();
    Ok(())
}
