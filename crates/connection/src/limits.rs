//! What one connection may take: room for its output, a share of each round, and time to idle.

use std::mem;

use darter_base::{Client, ClientKind, ConnectionId};
use darter_config::{OutputBufferLimit, Settings};
use darter_telemetry::{Counter, Stats};

use crate::flow::{MAX_UNREAD_PIPELINE, PAUSE_INPUT_AT};
use crate::{Connection, Connections, Phase, Session};

/// No limit applies to this many bytes of output, which in Redis are a fixed buffer.
const FREE_OUTPUT: usize = 16 << 10;

/// The most requests that one connection has in a round, so that it cannot keep others waiting.
const MAX_RUN: usize = 512;

/// The most in its first round. Nothing is known yet of how long its replies are.
const FIRST_RUN: usize = 32;

/// Runs are kept to about this many bytes of replies, since one cannot be stopped halfway.
const OUTPUT_PER_RUN: usize = 1 << 20;

/// How often connections are checked for `timeout` and soft limits, in milliseconds.
const CHECK_PERIOD_MS: i64 = 1000;

/// How many bytes of waiting requests one check searches for writes: about a millisecond's worth.
const SEARCH_PER_CHECK: usize = 256 << 10;

/// A limit that a client was dropped for.
#[derive(Clone, Copy)]
pub enum Limit {
    Input,
    Output,
    SharedMemory,
}

impl Limit {
    pub fn record(self, client: &Client, stats: &Stats) {
        let (setting, counter) = match self {
            Limit::Input => ("client-query-buffer-limit", &stats.input_limit_disconnections),
            Limit::Output => ("client-output-buffer-limit", &stats.output_limit_disconnections),
            Limit::SharedMemory => ("maxmemory-clients", &stats.evicted_clients),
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
pub struct Usage {
    /// How many requests its next run may have.
    pub max_run: usize,
    /// The buffers that a round and the socket have of it, in bytes.
    pub lent_input: usize,
    pub lent_output: usize,
    /// Its parts of the core's `client_bytes` and `client_backlog`.
    bytes: usize,
    backlog: usize,
    /// Its waiting input and output, as they were noted for the largest of each.
    input: usize,
    output: usize,
    /// These two are in milliseconds since the Unix epoch, as a check first saw them.
    idle_since: Option<i64>,
    over_soft_limit_since: Option<i64>,
}

impl Usage {
    pub fn new() -> Self {
        Usage { max_run: FIRST_RUN, ..Usage::default() }
    }

    /// Sizes the next run by the `requests` and the bytes of `output` of the last.
    #[inline]
    pub fn size_next_run(&mut self, requests: usize, output: usize) {
        if output > OUTPUT_PER_RUN {
            self.max_run = (requests * OUTPUT_PER_RUN / output).max(1);
        } else if requests >= self.max_run {
            self.max_run = (2 * requests).min(MAX_RUN);
        }
    }
}

/// `None` for the two ends of replication, which has rules of its own.
pub(crate) fn output_limit(client: &Client, settings: &Settings) -> Option<OutputBufferLimit> {
    match client.profile().kind {
        ClientKind::Normal => Some(settings.client_output_buffer_limit.normal),
        ClientKind::PubSub => Some(settings.client_output_buffer_limit.pubsub),
        ClientKind::Replica | ClientKind::Primary => None,
    }
}

/// Whether so many unsent bytes are too many for a limit, of which 0 means none.
#[inline]
pub fn reaches(unsent: usize, limit: usize) -> bool {
    limit > 0 && unsent >= limit && unsent > FREE_OUTPUT
}

impl<S: Session> Connection<S> {
    #[inline]
    pub(crate) fn unsent(&self) -> usize {
        self.output.len() + self.pushes.len() + self.sending
    }

    /// Whether silence is what is expected of it.
    fn may_idle(&self) -> bool {
        let session = &self.session;
        self.is_in_round()
            || self.log_holds > 0
            || (self.flow.is_stalled && self.flow.is_in_doubt())
            || (self.input.has_writes() && self.unsent() < MAX_UNREAD_PIPELINE)
            || session.is_waiting()
            || session.is_monitor()
            || session.caller().client.profile().kind != ClientKind::Normal
    }
}

impl<S: Session> Connections<S> {
    /// Takes stock of a connection after any change to its buffers.
    #[inline]
    pub fn measure(&mut self, id: ConnectionId) {
        let it = self.slots.get_mut(id.slot as usize);
        let Some(it) = it.filter(|it| it.generation == id.generation) else { return };
        let (stats, activity) = (&self.stats, &it.session.caller().client.activity);
        let (unsent, queued) = (it.unsent(), activity.queued_bytes.get() as usize);
        activity.input_bytes.set(it.input.len() as u64);
        activity.output_bytes.set(unsent as u64);
        let own = it.input.capacity() + it.output.capacity() + it.pushes.capacity();
        let bytes = own + queued + it.usage.lent_input + it.usage.lent_output;
        update_share(&stats.client_bytes, &mut it.usage.bytes, bytes);
        update_share(&stats.client_backlog, &mut it.usage.backlog, activity.memory() as usize);
        self.largest_input.note(&mut it.usage.input, it.input.len(), &stats.largest_input);
        self.largest_output.note(&mut it.usage.output, unsent, &stats.largest_output);
        it.usage.idle_since = None;
        let needs_regulating = it.input.len() >= PAUSE_INPUT_AT || it.flow.pauses_input;
        if unsent > FREE_OUTPUT {
            self.judge_output(id);
        } else {
            it.usage.over_soft_limit_since = None;
        }
        if needs_regulating {
            self.regulate(id);
        }
    }

    /// Takes a connection that is gone out of the core's totals.
    pub(crate) fn settle(&mut self, mut usage: Usage) {
        self.largest_input.note(&mut usage.input, 0, &self.stats.largest_input);
        self.largest_output.note(&mut usage.output, 0, &self.stats.largest_output);
        update_share(&self.stats.client_bytes, &mut usage.bytes, 0);
        update_share(&self.stats.client_backlog, &mut usage.backlog, 0);
    }

    #[inline(never)]
    fn judge_output(&mut self, id: ConnectionId) {
        let it = &mut self.slots[id.slot as usize];
        let Some(limit) = output_limit(&it.session.caller().client, &self.settings) else { return };
        if reaches(it.unsent(), limit.hard) {
            return self.drop_for(id, Limit::Output);
        }
        if !reaches(it.unsent(), limit.soft) {
            it.usage.over_soft_limit_since = None;
        } else if it.usage.over_soft_limit_since.is_none() {
            it.usage.over_soft_limit_since = Some(self.platform.now_ms());
            self.schedule_check();
        }
    }

    #[cold]
    pub fn drop_for(&mut self, id: ConnectionId, limit: Limit) {
        if let Some(it) = self.get(id).filter(|it| it.phase < Phase::Dropped) {
            limit.record(&it.session.caller().client, &self.stats);
            self.end(id, Phase::Dropped);
        }
    }

    /// When [`Connections::check`] is due, in milliseconds since the Unix epoch.
    #[inline]
    pub fn next_check(&self) -> Option<i64> {
        self.next_check
    }

    pub fn schedule_check(&mut self) {
        self.next_check.get_or_insert_with(|| self.platform.now_ms() + CHECK_PERIOD_MS);
    }

    /// Drops those that have been idle, or over a soft limit, for too long. It comes again only
    /// while that could happen, so an idle server sleeps. `only_reads` judges the name of a command.
    pub fn check(&mut self, now: i64, only_reads: impl Fn(&[u8]) -> bool) {
        self.settings.refresh(&self.published);
        let (settings, mut is_needed) = (&*self.settings, false);
        let (mut slow, mut idle, mut stalled) = (Vec::new(), Vec::new(), Vec::new());
        let mut budget = SEARCH_PER_CHECK;
        let has_lasted = |since: i64, seconds: u64| (now - since).max(0) as u64 / 1000 >= seconds;
        for (slot, it) in &mut self.slots {
            let id = ConnectionId { slot: slot as u32, generation: it.generation };
            if let Some(since) = it.usage.over_soft_limit_since
                && let Some(limit) = output_limit(&it.session.caller().client, settings)
                && reaches(it.unsent(), limit.soft)
            {
                slow.extend(has_lasted(since, limit.soft_seconds).then_some(id));
                is_needed = true;
            }
            if it.flow.is_stalled {
                is_needed |= it.review_stall(now, &mut budget, &only_reads);
                stalled.push(id);
            }
            if settings.timeout > 0 && !it.may_idle() && !self.postponed.contains(&id) {
                let since = *it.usage.idle_since.get_or_insert(now);
                idle.extend(has_lasted(since, settings.timeout).then_some(id));
            }
            is_needed |= settings.timeout > 0;
        }
        self.next_check =
            if budget == 0 { Some(now + 1) } else { is_needed.then_some(now + CHECK_PERIOD_MS) };
        slow.into_iter().for_each(|id| self.drop_for(id, Limit::Output));
        idle.into_iter().for_each(|id| self.end(id, Phase::Dropped));
        for id in stalled {
            if !self.slots[id.slot as usize].stalls(&self.settings) {
                self.wake(id);
            }
            self.regulate(id);
        }
    }
}

/// Changes one connection's `part` of a total.
#[inline]
fn update_share(total: &Counter, part: &mut usize, new: usize) {
    total.add(new.wrapping_sub(mem::replace(part, new)) as u64);
}
