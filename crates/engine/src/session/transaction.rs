//! MULTI, EXEC, DISCARD, WATCH and UNWATCH.

use darter_commands::Mistake;
use darter_resp::Request;

use super::Session;
use crate::core::Core;
use crate::prelude::*;
use crate::table::Row;

pub const COMMANDS: &[Definition] = &[
    Definition::session(
        multi,
        Spec::new("multi", 1)
            .flags(&[NoScript, Loading, Stale, Fast, AllowBusy])
            .acl(&[Category::Transaction])
            .docs("1.2.0", "", "Starts queueing commands for EXEC."),
    ),
    Definition::session(
        exec,
        Spec::new("exec", 1)
            .flags(&[NoScript, Loading, Stale, SkipSlowlog])
            .acl(&[Category::Transaction])
            .docs("1.2.0", "", "Runs the queued commands as one, unless a watched key changed."),
    )
    .scope(exec_shards),
    Definition::session(
        discard,
        Spec::new("discard", 1)
            .flags(&[NoScript, Loading, Stale, Fast, AllowBusy])
            .acl(&[Category::Transaction])
            .docs("2.0.0", "", "Drops the queued commands."),
    ),
    Definition::session(
        watch,
        Spec::new("watch", -2)
            .flags(&[NoScript, Loading, Stale, Fast, AllowBusy])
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

#[derive(Debug, thiserror::Error)]
enum TransactionError {
    #[error("ERR MULTI calls can not be nested")]
    Nested,
    #[error("ERR {0} without MULTI")]
    NotStarted(&'static str),
    #[error("ERR WATCH inside MULTI is not allowed")]
    LateWatch,
    #[error("EXECABORT Transaction discarded because of previous errors.")]
    Spoiled,
    #[error("EXECABORT Transaction discarded because of: {}", .0.strip_prefix("ERR ").unwrap_or(.0))]
    Refused(String),
}

impl Mistake for TransactionError {}

#[derive(Default)]
pub struct Transaction {
    pub queued: Vec<(&'static Row, Request)>,
    /// Whether a command was refused instead of queued.
    spoiled: bool,
}

/// Whether a command waits for EXEC when it is sent inside MULTI.
pub fn queues(row: &Row) -> bool {
    !matches!(row.spec.name, "exec" | "discard" | "multi" | "watch" | "quit" | "reset")
}

pub fn enqueue(session: &mut Session, row: &'static Row, request: Request) {
    if let Some(transaction) = session.transaction.as_mut().filter(|it| !it.spoiled) {
        let activity = &session.caller.client.activity;
        activity.queued_commands.add(1);
        activity.queued_bytes.add(request.heap_bytes() as u64);
        transaction.queued.push((row, request));
    }
}

/// Dooms any open transaction because a request was refused, and returns the error to answer with.
pub fn spoil(session: &mut Session, refused: Option<&Row>, error: Error) -> Error {
    if refused.is_some_and(|row| row.spec.name == "exec") {
        (session.transaction, session.watch) = (None, None);
        session.update_profile(&session.caller);
        return TransactionError::Refused(error.to_string()).into();
    }
    if let Some(transaction) = &mut session.transaction {
        transaction.spoiled = true;
    }
    error
}

fn multi(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    match &mut call.session().transaction {
        Some(_) => Err(TransactionError::Nested)?,
        none => *none = Some(Box::default()),
    }
    reply.ok();
    Ok(())
}

fn exec_shards(core: &Core, session: &Session, _: Args) -> ShardSet {
    let watched = session.watch.as_ref().map_or(ShardSet::NONE, |watch| watch.shards);
    let queued = session.transaction.iter().flat_map(|transaction| &transaction.queued);
    queued
        .fold(watched, |shards, (row, request)| shards | row.shards(core, session, request.args()))
}

fn exec(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let session = call.session();
    let transaction = session.transaction.take().ok_or(TransactionError::NotStarted("EXEC"))?;
    let watch = session.watch.take();
    if transaction.spoiled {
        Err(TransactionError::Spoiled)?;
    }
    if watch.is_some_and(|watch| call.is_broken(&watch)) {
        reply.null_array();
        return Ok(());
    }
    reply.array(transaction.queued.len());
    call.nest(|call| {
        for (row, request) in &transaction.queued {
            let start = reply.mark();
            match call.core.authorize_queued(&call.caller, row, request.args()) {
                Ok(()) => call.invoke(row, request.args(), reply),
                Err(error) => call.reject(row, &error, reply),
            }
            call.limit_output(reply, 0, start);
        }
    });
    Ok(())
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
    keys.for_each(|key| call.watch(&mut watch, key));
    call.session().watch = Some(watch);
    reply.ok();
    Ok(())
}

fn unwatch(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    call.session().watch = None;
    reply.ok();
    Ok(())
}
