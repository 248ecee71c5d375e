//! Evicts from the shards at hand, and presses the cores whose shards have colder keys.

use std::sync::atomic::Ordering::Relaxed;

use darter_commands::ShardId;

use super::ranking::{Ranking, Standing};
use crate::call::Call;
use crate::mail::Message;

/// The most bytes evicted between two looks at the budget, which other cores may be relieving too.
const BITE: usize = 32 << 10;

/// Eviction goes on until one part in this many of the budget is free, or a bite if that is less,
/// so that most writes need none.
const MARGIN_SHARE: usize = 1024;

/// With the budget overrun by one part in this many, a shard no longer waits for a colder one.
const DESPERATE_SHARE: usize = 2;

/// Evicting this many bytes pays for one unit of compaction, which is enough to close the gaps
/// that the smallest entries leave.
const BYTES_PER_COMPACTION: usize = 16;

/// How often eviction is tried again during a pause, in milliseconds.
const RETRY_MS: i64 = 100;

impl Call<'_> {
    /// Evicts about `allowance` bytes at most. Returns how much of the budget is then left, or
    /// `None` if it is still overrun, in which case some core's upkeep goes on with it.
    pub(super) fn evict(&mut self, mut allowance: usize) -> Option<usize> {
        self.core.server.ledger.note_held(self.held);
        self.core.dispose_garbage();
        self.core.await_freeing();
        let Some(limit) = self.core.memory_limit() else { return Some(usize::MAX) };
        let (all, held) = (self.core.server.all_shards(), self.held.shards());
        let mut target = limit;
        loop {
            let used = self.core.counted_memory();
            let left = limit.checked_sub(used);
            if used <= target {
                return left;
            }
            if self.is_paused {
                self.core.tidying.press_at(self.core.clock + RETRY_MS);
                return left;
            }
            target = limit - BITE.min(limit / MARGIN_SHARE);
            let Some(ranking) = Ranking::new(self.core) else { return left };
            let is_desperate = used.saturating_sub(limit) > limit / DESPERATE_SHARE;
            let rivals = if is_desperate { held } else { all };
            let own = ranking.first(held).filter(|_| allowance > 0);
            let rival = own.and_then(|(_, shard)| ranking.first(rivals - shard));
            let (mut freed, rival_standing) = (0, rival.map(|(standing, _)| standing));
            if let Some((_, shard)) = own {
                freed = self.evict_from(shard, BITE.min(used - target), rival_standing);
            }
            // A rival that is at hand has its turn next, and the one with the best claim evicts.
            if freed == 0 && !rival.is_some_and(|(_, shard)| held.contains(shard)) {
                if left.is_none() {
                    self.press_coldest();
                }
                return left;
            }
            allowance = allowance.saturating_sub(freed.max(BITE / 8));
            self.core.server.ledger.note_held(self.held);
        }
    }

    /// Evicts `wanted` bytes, or until `rival` has the better claim. Returns how many were freed.
    fn evict_from(&mut self, shard: ShardId, wanted: usize, rival: Option<Standing>) -> usize {
        let (samples, now) = (self.core.settings.maxmemory_samples, self.moment.now);
        let (mut rng, mut freed, mut key) = (self.core.effects.rng.fork(), 0, Vec::new());
        while freed < wanted
            && let Some(ranking) = Ranking::new(self.core)
            && let Some(store) = &mut self.held.stores[shard.index()]
            && let Some(place) = store.victim(ranking.policy, samples, now, &mut rng)
        {
            let victim = store.entry(place);
            let standing = ranking.nominate(shard, victim);
            if rival.is_some_and(|rival| standing.yields_to(rival)) {
                break;
            }
            freed += victim.bytes();
            victim.key().clone_into(&mut key);
            self.keyspace().evict(&key, shard, place);
        }
        if let Some(store) = &mut self.held.stores[shard.index()] {
            store.compact(freed.min(BITE) / BYTES_PER_COMPACTION);
        }
        self.spread_changes();
        self.serve_waiters();
        freed
    }

    fn press_coldest(&self) {
        let (server, ranking) = (&self.core.server, Ranking::new(self.core));
        if let Some((_, shard)) = ranking.and_then(|ranking| ranking.first(server.all_shards()))
            && !server.ledger.accounts[shard.index()].is_pressed.swap(true, Relaxed)
        {
            server.post(shard, Message::MemoryShort);
        }
    }
}
