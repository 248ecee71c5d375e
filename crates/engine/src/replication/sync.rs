//! REPLCONF, SYNC and PSYNC: how a connection becomes a replica.

use darter_base::ClientKind;
use darter_commands::echo;
use darter_replication::{ReplicationError, SyncKind, SyncOutcome};
use darter_resp::number::parse_int;

use super::role::promote;
use super::{Feed, update};
use crate::execution::InLog;
use crate::prelude::*;

/// The longest host that a replica may announce, in bytes, as in Redis.
const MAX_HOST_BYTES: usize = 255;

const fn synchronizes(name: &'static str, arity: i32) -> Spec {
    Spec::new(name, arity)
        .flags(&[Admin, NoScript, NoAsyncLoading, NoMulti])
        .reach(Reach::Everything)
}

pub const COMMANDS: &[Definition] = &[
    Definition::server(
        replconf,
        Spec::new("replconf", -1).flags(&[Admin, NoScript, Loading, Stale, AllowBusy]).docs(
            "3.0.0",
            "",
            "Tells a primary about a replica, and how far it has come.",
        ),
    )
    .in_log(InLog::Acknowledge),
    Definition::session(
        |call, args, reply| synchronize(call, SyncKind::Sync, args, reply),
        synchronizes("sync", 1).docs("1.0.0", "", "Asks for a snapshot and every later write."),
    ),
    Definition::session(
        |call, args, reply| synchronize(call, SyncKind::Psync, args, reply),
        synchronizes("psync", -3).docs(
            "2.8.0",
            "replicationid offset",
            "Asks for the writes from an offset on, after a snapshot if need be.",
        ),
    ),
];

fn replconf(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    if !args.len().is_multiple_of(2) {
        return Err(Error::Syntax);
    }
    while let Some(option) = args.keyword() {
        match &*option {
            b"ACK" => {
                acknowledge(call, args);
                return Ok(());
            }
            b"GETACK" => return Ok(()),
            _ => {}
        }
        let options = call.session().replica_options.get_or_insert_default();
        match &*option {
            b"LISTENING-PORT" => options.port = args.int()?.try_into().unwrap_or(0),
            b"IP-ADDRESS" => match args.bytes()? {
                host if host.len() > MAX_HOST_BYTES => {
                    Err(ReplicationError::LongAddress(host.len()))?
                }
                host => options.host = Some(host.escape_ascii().to_string()),
            },
            b"CAPA" => match args.keyword().as_deref() {
                Some(b"EOF") => options.supports_eof = true,
                Some(b"PSYNC2") => options.supports_psync2 = true,
                _ => {}
            },
            // Only Valkey says this.
            b"VERSION" => options.is_valkey = args.next().is_some(),
            b"RDB-ONLY" => options.rdb_only = args.int_in(0..=1)? == 1,
            b"RDB-FILTER-ONLY" if args.accept("functions") => options.functions_only = true,
            b"RDB-FILTER-ONLY" => Err(ReplicationError::UnknownFilter(echo(args.bytes()?)))?,
            _ => Err(ReplicationError::UnknownOption(echo(option.raw)))?,
        }
    }
    reply.ok();
    Ok(())
}

/// Takes `offset [FACK offset]`. A replica gets no reply, so a malformed ACK is ignored.
fn acknowledge(call: &mut Call, mut args: Args) {
    let offset = |args: &mut Args| u64::try_from(parse_int(args.next()?)?).ok();
    let Some(applied) = offset(&mut args) else { return };
    let synced = if args.accept("FACK") { offset(&mut args) } else { None };
    update(&call.core.server, |state| state.acknowledge(&call.caller.client, applied, synced));
}

fn synchronize(call: &mut Call, kind: SyncKind, args: Args, reply: &mut Reply) -> Result {
    let (server, client) = (call.core.server.clone(), call.caller.client.clone());
    if client.profile().kind == ClientKind::Replica {
        return Ok(());
    }
    if args.after(args.len().min(2)).accept("FAILOVER") {
        server.replication.state().check_takeover(&args[0])?;
        promote(call);
    }
    let options = call.session().replica_options.as_deref().cloned().unwrap_or_default();
    let outcome = update(&server, |state| -> Result<SyncOutcome> {
        state.check_can_serve()?;
        if !reply.is_empty() {
            Err(ReplicationError::PendingOutput)?;
        }
        let resume_at = match kind {
            SyncKind::Sync => None,
            // PSYNC names the first byte that the replica lacks, counting from 1.
            SyncKind::Psync => Some((&args[0], args.after(1).int()?.saturating_sub(1) as u64)),
        };
        let follow_log = |generation| server.follow_log(Feed::boxed(&server, generation));
        Ok(state.add_replica(&client, options, resume_at, follow_log))
    })?;
    let stats = &call.core.stats;
    match outcome {
        SyncOutcome::Partial => stats.partial_syncs.add(1),
        SyncOutcome::Full => {
            stats.refused_partial_syncs.add((kind == SyncKind::Psync && &args[0] != b"?").into());
            stats.full_syncs.add(1);
        }
    }
    client.profile().kind = ClientKind::Replica;
    // A reply would land in the middle of the stream.
    call.caller.to_mut().muted = true;
    Ok(())
}
