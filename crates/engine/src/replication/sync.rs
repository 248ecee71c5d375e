//! REPLCONF, SYNC and PSYNC: how a connection becomes a replica.

use darter_commands::echo;
use darter_resp::number::parse_int;

use super::error::ReplicationError;
use super::replica::{Applicant, Phase, Replica, Request};
use super::{Assignment, State, Transfer};
use crate::Server;
use crate::client::ClientKind;
use crate::prelude::*;

/// The longest host that a replica may announce, in bytes, as in Redis.
const LONGEST_HOST: usize = 255;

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
    ),
    Definition::session(
        |call, args, reply| synchronize(call, Request::Sync, args, reply),
        synchronizes("sync", 1).docs("1.0.0", "", "Asks for a snapshot and every later write."),
    ),
    Definition::session(
        |call, args, reply| synchronize(call, Request::Psync, args, reply),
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
        let applicant = call.session().applicant.get_or_insert_default();
        match &*option {
            b"LISTENING-PORT" => applicant.port = args.int()?.try_into().unwrap_or(0),
            b"IP-ADDRESS" => match args.bytes()? {
                host if host.len() > LONGEST_HOST => {
                    Err(ReplicationError::LongAddress(host.len()))?
                }
                host => applicant.host = Some(host.escape_ascii().to_string()),
            },
            b"CAPA" => match args.keyword().as_deref() {
                Some(b"EOF") => applicant.takes_mark = true,
                Some(b"PSYNC2") => applicant.takes_new_id = true,
                _ => {}
            },
            // Only Valkey says this.
            b"VERSION" => applicant.is_valkey = args.next().is_some(),
            b"RDB-ONLY" => applicant.wants_no_stream = args.int_in(0..=1)? == 1,
            b"RDB-FILTER-ONLY" if args.accept("functions") => applicant.wants_no_keys = true,
            b"RDB-FILTER-ONLY" => Err(ReplicationError::UnknownFilter(echo(args.bytes()?)))?,
            _ => Err(ReplicationError::UnknownOption(echo(option.raw)))?,
        }
    }
    reply.ok();
    Ok(())
}

/// Takes `offset [FACK offset]`. A replica gets no reply, so a bad one is ignored.
fn acknowledge(call: &mut Call, mut args: Args) {
    let offset = |args: &mut Args| u64::try_from(parse_int(args.next()?)?).ok();
    let Some(applied) = offset(&mut args) else { return };
    let synced = if args.accept("FACK") { offset(&mut args) } else { None };
    let (server, now) = (&call.core.server, call.core.clock);
    server.update_replication(|state| {
        let Some(replica) = state.replica(&call.caller.client) else { return };
        (replica.applied, replica.synced) =
            (replica.applied.max(Some(applied)), replica.synced.max(synced));
        replica.heard_at = now;
        if matches!(replica.phase, Phase::Loading) {
            replica.go_online(server);
        }
        state.stir_waits(server);
        state.advance_failover(server, now);
        state.advance_drain(server, now);
    });
}

fn synchronize(call: &mut Call, request: Request, args: Args, reply: &mut Reply) -> Result {
    let (server, client) = (call.core.server.clone(), call.caller.client.clone());
    if client.profile().kind == ClientKind::Replica {
        return Ok(());
    }
    if args.after(args.len().min(2)).accept("FAILOVER") {
        call.take_over(&args[0])?;
    }
    let applicant = call.session().applicant.as_deref().cloned().unwrap_or_default();
    let mut replica = Replica::new(client.clone(), &applicant, request, call.core.clock);
    server.update_replication(|state| -> Result {
        state.check_can_serve()?;
        if !reply.is_empty() {
            Err(ReplicationError::PendingOutput)?;
        }
        log::info!("Replica {replica} asks for synchronization");
        state.seal(&server);
        if request == Request::Psync {
            // It names the first byte that it lacks, counting from 1.
            let offset = args.after(1).int()?.saturating_sub(1) as u64;
            if !applicant.wants_no_stream && state.stream.continues(&args[0], offset) {
                call.core.stats().partial_syncs.add(1);
                state.resume(&server, &mut replica, &applicant, offset);
                state.replicas.push(replica);
                return Ok(());
            }
            call.core.stats().refused_partial_syncs.add((&args[0] != b"?").into());
        }
        call.core.stats().full_syncs.add(1);
        if !applicant.wants_no_stream {
            state.stream.turn_on(&server).into_iter().for_each(|feed| server.follow_log(feed));
        }
        state.replicas.push(replica);
        let client = client.clone();
        state.assign(move |server| {
            Assignment::Send(Transfer::new(server, client, applicant, request))
        });
        Ok(())
    })?;
    client.profile().kind = ClientKind::Replica;
    // A reply would land in the middle of the stream.
    call.caller.to_mut().muted = true;
    Ok(())
}

impl State {
    fn check_can_serve(&self) -> Result<(), ReplicationError> {
        match &self.upstream {
            _ if self.failover.is_some() => Err(ReplicationError::SyncInFailover),
            Some(upstream) if !upstream.is_up() => Err(ReplicationError::SyncWithoutLink),
            _ => Ok(()),
        }
    }

    fn resume(&self, server: &Server, replica: &mut Replica, applicant: &Applicant, offset: u64) {
        let Self { stream, .. } = self;
        log::info!(
            "Partial resynchronization request from {replica} accepted. Sending {} bytes of backlog",
            stream.offset() - offset
        );
        let id = if applicant.takes_new_id { &stream.id } else { "" };
        replica.send(server, format!("{}\r\n", format!("+CONTINUE {id}").trim_end()).into());
        replica.phase = Phase::Online;
        stream.backlog.since(offset).for_each(|chunk| replica.send(server, chunk));
    }
}
