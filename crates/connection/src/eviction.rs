//! `maxmemory-clients`: one limit on the buffers of all clients together.

use std::cmp::Reverse;
use std::mem;

use darter_base::{Client, ClientKind};

use crate::limits::Limit;
use crate::{Connections, Session};

/// A lower limit counts as this many bytes, as in Redis, so that it can still be changed.
const MIN_LIMIT: usize = 128 << 10;

/// A core adds up all cores' buffers once its own have grown by this share of its part of the limit.
const GROWTH_SHARE: u64 = 16;

/// It does so anyway after a millisecond, and one more for this many cores.
const CORES_PER_MS: u64 = 4;

/// How things stood when a core last added up all cores' buffers.
#[derive(Default)]
pub(crate) struct LastTotal {
    limit: usize,
    own_bytes: u64,
    /// In milliseconds since the Unix epoch.
    time: i64,
}

impl<S: Session> Connections<S> {
    /// Whether it is time to compare the total with `limit`, which takes a look at every core.
    #[inline]
    pub fn is_total_due(&mut self, limit: usize, cores: usize, now: i64) -> bool {
        let (last, own_bytes) = (&mut self.last_total, self.stats.client_backlog.get());
        let (part, period) = ((limit / cores) as u64, cores as u64 / CORES_PER_MS);
        let is_due = last.limit != limit
            || own_bytes > part.min(last.own_bytes + part / GROWTH_SHARE)
            || now.abs_diff(last.time) > period;
        if is_due {
            *last = LastTotal { limit, own_bytes, time: now };
        }
        is_due
    }

    /// Has the largest clients of any core closed, until the rest are within `limit`.
    #[cold]
    pub fn evict_clients(&mut self, limit: usize, now: i64, mut close: impl FnMut(&Client)) {
        // Exempt clients can keep the total high, and every turn would then list them all.
        if mem::replace(&mut self.clients_listed_at, now) == now {
            return self.schedule_check();
        }
        let mut clients = self.directory.all();
        clients.retain(|it| matches!(it.profile().kind, ClientKind::Normal | ClientKind::PubSub));
        let mut sizes: Vec<_> = clients.iter().map(|it| (it.activity.memory(), it)).collect();
        let mut total: u64 = sizes.iter().map(|(bytes, _)| bytes).sum();
        sizes.retain(|(bytes, client)| *bytes > 0 && !client.profile().no_evict);
        sizes.sort_unstable_by_key(|(bytes, _)| Reverse(*bytes));
        for (bytes, client) in sizes {
            if total <= limit.max(MIN_LIMIT) as u64 {
                break;
            }
            total -= bytes;
            // Another core may be doing the same.
            if self.directory.remove(client.id) {
                Limit::SharedMemory.record(client, &self.stats);
                close(client);
            }
        }
    }
}
