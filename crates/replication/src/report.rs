//! ROLE, the Replication section of INFO, and the figures for metrics.

use darter_config::Settings;
use darter_resp::Reply;
use darter_telemetry::Fields;

use crate::position::ReplicationPosition;
use crate::replica::ReplicaPhase;
use crate::state::ReplicationState;
use crate::upstream::{LinkState, Upstream};

#[derive(Clone, Copy, Debug)]
pub struct Health {
    pub is_replica: bool,
    /// Whether it is a replica whose link to its primary is up.
    pub is_linked: bool,
    pub offset: u64,
    pub backlog_bytes: u64,
    pub online_replicas: usize,
    /// How much of the stream the slowest of those has yet to acknowledge, in bytes.
    pub max_lag_bytes: u64,
}

impl ReplicationState {
    pub fn health(&self) -> Health {
        let online = self.replicas.iter().filter(|it| it.is_online() && !it.client.is_gone());
        let (offset, applied) = (self.stream.offset(), online.clone().filter_map(|it| it.applied));
        let link = self.upstream.as_ref().and_then(|it| it.client.as_ref());
        Health {
            is_replica: self.is_replica(),
            is_linked: link.is_some_and(|client| !client.is_gone()),
            offset,
            backlog_bytes: offset - self.stream.backlog.start(),
            online_replicas: online.count(),
            max_lag_bytes: offset.saturating_sub(applied.min().unwrap_or(offset)),
        }
    }

    /// The reply to ROLE.
    pub fn write_role(&self, reply: &mut Reply) {
        let offset = self.stream.offset() as i64;
        let Some(upstream) = &self.upstream else {
            reply.array(3);
            reply.bulk("master");
            reply.int(offset);
            return reply.counted(Reply::array, |reply| {
                let online = self.replicas.iter().filter(|replica| replica.is_online());
                let lines = online.map(|it| {
                    let (port, offset) = (it.address.port, it.applied.unwrap_or(0));
                    reply.bulks([&it.address.host, &port.to_string(), &offset.to_string()]);
                });
                lines.count()
            });
        };
        reply.array(5);
        reply.bulk("slave");
        reply.bulk(&upstream.primary.host);
        reply.int(upstream.primary.port.into());
        reply.bulk(match upstream.state {
            _ if upstream.is_up() => "connected",
            LinkState::Connect => "connect",
            LinkState::Connecting => "connecting",
            LinkState::Handshake => "handshake",
            LinkState::Sync { .. } => "sync",
        });
        reply.int(if upstream.is_up() { offset } else { -1 });
    }

    pub fn describe(&self, settings: &Settings, now: i64, fields: &mut Fields) {
        fields.add("role", if self.upstream.is_some() { "slave" } else { "master" });
        if let Some(upstream) = &self.upstream {
            describe_link(upstream, self.stream.offset(), now, fields);
            fields.add("slave_priority", settings.replica_priority);
            fields.add("slave_read_only", u8::from(settings.replica_read_only));
            fields.add("replica_announced", u8::from(settings.replica_announced));
        }
        describe_replicas(self, settings, now, fields);
        describe_stream(self, settings, fields);
    }
}

fn describe_link(upstream: &Upstream, offset: u64, now: i64, fields: &mut Fields) {
    let seconds_since = |then: Option<i64>| then.map_or(-1, |then| (now - then).max(0) / 1000);
    let link = upstream.client.as_ref();
    let sync = match upstream.state {
        LinkState::Sync { read, total, read_at } if link.is_none() => Some((read, total, read_at)),
        _ => None,
    };
    fields.add("master_host", &upstream.primary.host);
    fields.add("master_port", upstream.primary.port);
    fields.add("master_link_status", if link.is_some() { "up" } else { "down" });
    fields.add("master_last_io_seconds_ago", seconds_since(link.map(|it| it.activity.last_at())));
    fields.add("master_sync_in_progress", u8::from(sync.is_some()));
    fields.add("slave_read_repl_offset", offset);
    fields.add("slave_repl_offset", offset);
    fields.add("replica_full_sync_buffer_size", 0);
    fields.add("replica_full_sync_buffer_peak", 0);
    fields.add("master_current_sync_attempts", upstream.recent_attempts);
    fields.add("master_total_sync_attempts", upstream.total_attempts);
    if let Some((read, total, read_at)) = sync {
        let (done, total) = (total.map_or(0.0, |it| read as f64 / it as f64), total.unwrap_or(0));
        fields.add("master_sync_total_bytes", total);
        fields.add("master_sync_read_bytes", read);
        fields.add("master_sync_left_bytes", total as i64 - read as i64);
        fields.add("master_sync_perc", format_args!("{:.2}", 100.0 * done));
        fields.add("master_sync_last_io_seconds_ago", seconds_since(Some(read_at)));
    }
    match link {
        Some(link) => {
            fields.add("master_link_up_since_seconds", seconds_since(Some(link.connected_at)));
            fields.add("master_client_io_thread", 0);
        }
        None => fields.add("master_link_down_since_seconds", seconds_since(upstream.lost_at)),
    }
    let downtime = upstream.downtime / 1000 + seconds_since(upstream.lost_at).max(0);
    fields.add("total_disconnect_time_sec", downtime);
}

fn describe_replicas(state: &ReplicationState, settings: &Settings, now: i64, fields: &mut Fields) {
    fields.add("connected_slaves", state.replicas.len());
    if settings.min_replicas_to_write > 0 && settings.min_replicas_max_lag > 0 {
        fields.add("min_slaves_good_slaves", state.role(settings, now).good_replicas);
    }
    for (index, replica) in state.replicas.iter().enumerate() {
        let (phase, lag) = match replica.phase {
            ReplicaPhase::AwaitingSnapshot => ("wait_bgsave", 0),
            ReplicaPhase::Receiving | ReplicaPhase::Loading => ("send_bulk", 0),
            ReplicaPhase::Online => ("online", replica.lag(now)),
        };
        let (host, port) = (&replica.address.host, replica.address.port);
        let (offset, core) = (replica.applied.unwrap_or(0), replica.client.core.index());
        fields.add(
            format_args!("slave{index}"),
            format_args!(
                "ip={host},port={port},state={phase},offset={offset},lag={lag},io-thread={core}"
            ),
        );
    }
}

fn describe_stream(state: &ReplicationState, settings: &Settings, fields: &mut Fields) {
    let (stream, no_id) = (&state.stream, "0".repeat(ReplicationPosition::ID_LEN));
    let (former, start) = (stream.former.as_ref(), stream.backlog.start());
    let failover = state.failover.as_ref().map_or("no-failover", |failover| failover.stage());
    fields.add("master_failover_state", failover);
    fields.add("master_replid", &stream.id);
    fields.add("master_replid2", former.map_or(&no_id, |(id, _)| id));
    fields.add("master_repl_offset", stream.offset());
    fields.add("second_repl_offset", former.map_or(-1, |(_, until)| i128::from(*until) + 1));
    fields.add("repl_backlog_active", u8::from(stream.is_on));
    fields.add("repl_backlog_size", settings.repl_backlog_size);
    fields.add("repl_backlog_first_byte_offset", if stream.is_on { start + 1 } else { 0 });
    fields.add("repl_backlog_histlen", stream.offset() - start);
}
