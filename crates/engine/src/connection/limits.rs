//! What one connection may take: room for its output, a share of each round, and time to idle.

use std::collections::BTreeSet;
use std::mem;

use darter_config::{OutputBufferLimit, Settings};
use darter_resp::{Mark, Reply};

use super::flow::PAUSE_INPUT_AT;
use super::{Connection, ConnectionId, Connections, Phase};
use crate::call::Call;
use crate::client::{Client, ClientKind};
use crate::stats::{Counter, Stats};

/// No limit applies to this many bytes of output, which in Redis are a fixed buffer.
const FREE_OUTPUT: usize = 16 << 10;

/// The most requests that one connection has in a round, so that it cannot keep others waiting.
const LONGEST_RUN: usize = 512;

/// The most in its first round. Nothing is known yet of how long its replies are.
const FIRST_RUN: usize = 32;

/// Runs are kept to about this many bytes of replies, since one cannot be stopped halfway.
const OUTPUT_PER_RUN: usize = 1 << 20;

/// How often connections are checked for `timeout` and soft limits, in milliseconds.
const PATROL_EVERY_MS: i64 = 1000;

/// A limit that a client was dropped for.
#[derive(Clone, Copy)]
pub enum Breach {
    Input,
    Output,
    SharedMemory,
}

impl Breach {
    pub fn record(self, client: &Client, stats: &Stats) {
        let (setting, counter) = match self {
            Breach::Input => ("client-query-buffer-limit", &stats.input_limit_disconnections),
            Breach::Output => ("client-output-buffer-limit", &stats.output_limit_disconnections),
            Breach::SharedMemory => ("maxmemory-clients", &stats.evicted_clients),
        };
        log::warn!(
            "Closing client id={} addr={}: it exceeded {setting}",
            client.id,
            client.peer.remote
        );
        counter.add(1);
    }
}

/// What a connection is using.
#[derive(Default)]
pub struct Meter {
    /// How many requests its next run may have.
    pub longest_run: usize,
    /// The buffers that a round and the socket have of it, in bytes.
    pub lent_input: usize,
    pub lent_output: usize,
    /// Its parts of [`Stats::client_bytes`] and [`Stats::client_backlog`].
    bytes: usize,
    backlog: usize,
    /// These two are in milliseconds since the Unix epoch, as a patrol first saw them.
    idle_since: Option<i64>,
    over_soft_limit_since: Option<i64>,
}

impl Meter {
    pub fn new() -> Self {
        Meter { longest_run: FIRST_RUN, ..Meter::default() }
    }

    /// Sizes the next run by the `requests` and the bytes of `output` of the last.
    #[inline]
    pub fn pace(&mut self, requests: usize, output: usize) {
        if output > OUTPUT_PER_RUN {
            self.longest_run = (requests * OUTPUT_PER_RUN / output).max(1);
        } else if requests >= self.longest_run {
            self.longest_run = (2 * requests).min(LONGEST_RUN);
        }
    }
}

/// `None` for the two ends of replication, which has rules of its own.
pub(super) fn output_limit(client: &Client, settings: &Settings) -> Option<OutputBufferLimit> {
    match client.profile().kind {
        ClientKind::Normal => Some(settings.client_output_buffer_limit.normal),
        ClientKind::PubSub => Some(settings.client_output_buffer_limit.pubsub),
        ClientKind::Replica | ClientKind::Primary => None,
    }
}

#[inline]
fn reaches(unsent: usize, limit: usize) -> bool {
    limit > 0 && unsent >= limit && unsent > FREE_OUTPUT
}

impl Connection {
    #[inline]
    pub(super) fn unsent(&self) -> usize {
        self.output.len() + self.pushes.len() + self.sending
    }

    /// Whether silence is what is expected of it.
    fn may_idle(&self) -> bool {
        let session = &self.session;
        self.is_in_round()
            || self.log_holds > 0
            || session.is_waiting()
            || session.monitoring.is_some()
            || session.caller.client.profile().kind != ClientKind::Normal
    }
}

impl Connections {
    /// Takes stock of a connection after any change to its buffers.
    #[inline]
    pub(crate) fn measure(&mut self, id: ConnectionId) {
        let it = self.slots.get_mut(id.slot as usize);
        let Some(it) = it.filter(|it| it.generation == id.generation) else { return };
        let (stats, activity) =
            (&self.server.stats[self.core.index()], &it.session.caller.client.activity);
        let (unsent, queued) = (it.unsent(), activity.queued_bytes.get() as usize);
        activity.input_bytes.set(it.input.len() as u64);
        activity.output_bytes.set(unsent as u64);
        let own = it.input.capacity() + it.output.capacity() + it.pushes.capacity();
        let bytes = own + queued + it.meter.lent_input + it.meter.lent_output;
        restate(&stats.client_bytes, &mut it.meter.bytes, bytes);
        restate(&stats.client_backlog, &mut it.meter.backlog, activity.memory() as usize);
        it.meter.idle_since = None;
        let needs_regulating = it.input.len() >= PAUSE_INPUT_AT || it.flow.pauses_input;
        if unsent > FREE_OUTPUT {
            self.judge_output(id);
        } else {
            it.meter.over_soft_limit_since = None;
        }
        if needs_regulating {
            self.regulate(id);
        }
    }

    /// Takes a connection that is gone out of the core's totals.
    pub(super) fn settle(&self, mut meter: Meter) {
        restate(&self.stats().client_bytes, &mut meter.bytes, 0);
        restate(&self.stats().client_backlog, &mut meter.backlog, 0);
    }

    #[inline(never)]
    fn judge_output(&mut self, id: ConnectionId) {
        let it = &mut self.slots[id.slot as usize];
        let Some(limit) = output_limit(&it.session.caller.client, &self.settings) else { return };
        if reaches(it.unsent(), limit.hard) {
            return self.expel(id, Breach::Output);
        }
        if !reaches(it.unsent(), limit.soft) {
            it.meter.over_soft_limit_since = None;
        } else if it.meter.over_soft_limit_since.is_none() {
            it.meter.over_soft_limit_since = Some(self.server.now_ms());
            self.plan_patrol();
        }
    }

    #[cold]
    pub(crate) fn expel(&mut self, id: ConnectionId, breach: Breach) {
        if let Some(it) = self.get(id).filter(|it| it.phase < Phase::Dropped) {
            breach.record(&it.session.caller.client, self.stats());
            self.end(id, Phase::Dropped);
        }
    }

    pub(crate) fn plan_patrol(&mut self) {
        self.next_patrol.get_or_insert_with(|| self.server.now_ms() + PATROL_EVERY_MS);
    }

    /// Drops those that have been idle, or over a soft limit, for too long. It comes again only
    /// while that could happen, so an idle server sleeps.
    pub(crate) fn patrol(&mut self, now: i64, postponed: &BTreeSet<ConnectionId>) {
        self.settings.refresh(&self.server.settings);
        let (settings, mut is_needed) = (&*self.settings, false);
        let (mut slow, mut idle, mut freed) = (Vec::new(), Vec::new(), Vec::new());
        let has_lasted = |since: i64, seconds: u64| (now - since).max(0) as u64 / 1000 >= seconds;
        for (slot, it) in &mut self.slots {
            let id = ConnectionId { slot: slot as u32, generation: it.generation };
            if let Some(since) = it.meter.over_soft_limit_since
                && let Some(limit) = output_limit(&it.session.caller.client, settings)
                && reaches(it.unsent(), limit.soft)
            {
                slow.extend(has_lasted(since, limit.soft_seconds).then_some(id));
                is_needed = true;
            }
            if settings.timeout > 0 && !it.may_idle() && !postponed.contains(&id) {
                let since = *it.meter.idle_since.get_or_insert(now);
                idle.extend(has_lasted(since, settings.timeout).then_some(id));
            }
            freed.extend(it.flow.break_deadlock(now).then_some(id));
            is_needed |= settings.timeout > 0 || it.flow.is_deadlocked();
        }
        self.next_patrol = is_needed.then_some(now + PATROL_EVERY_MS);
        slow.into_iter().for_each(|id| self.expel(id, Breach::Output));
        idle.into_iter().for_each(|id| self.end(id, Phase::Dropped));
        for id in freed {
            self.wake(id);
            self.measure(id);
        }
    }
}

/// Changes one connection's `part` of a total.
#[inline]
fn restate(total: &Counter, part: &mut usize, new: usize) {
    total.add(new.wrapping_sub(mem::replace(part, new)) as u64);
}

impl Call<'_> {
    /// Applies the hard limit in the middle of a pipeline or a transaction. The caller's replies
    /// begin `before` bytes into `reply`, and the latest at `latest`.
    #[inline]
    pub fn limit_output(&mut self, reply: &mut Reply, before: usize, latest: Mark) {
        if reaches(reply.len() - before, self.core.settings.client_output_buffer_limit.normal.hard)
            && self.caller.client.profile().kind == ClientKind::Normal
        {
            reply.truncate(latest);
            self.expel_caller();
        }
    }

    /// Its core hears of this before it gets the replies, so the mutilated ones are never sent.
    #[cold]
    fn expel_caller(&mut self) {
        let (client, server) = (&self.caller.client, &self.core.server);
        if client.core == self.core.id {
            return self.core.connections.expel(client.connection, Breach::Output);
        }
        if server.clients.get(client.id).is_some() {
            Breach::Output.record(client, self.core.stats());
        }
        server.kill(client);
    }
}
