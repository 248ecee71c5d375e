//! Which shards a write must hold, so that it can serve the clients that are blocked on its key.
//!
//! A blocked client is served in the same instant as the write that wakes it, and that takes all the
//! shards of its command. So a command that may block on several shards, or that moves what it takes
//! to another key, is entered here before its round has a place. Routing reads one word for a key.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::mem;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard};

use darter_commands::key_hash;
use darter_sequencer::ShardSet;

/// Keys share this many slots. A write to a key in the slot of another's waiter borrows needlessly.
const SLOTS: usize = 1 << 14;

/// Keys with one `{tag}` have one slot, so a script's declared keys stand for those that it derives.
type Slot = u16;

fn slot_of(key: &[u8]) -> Slot {
    (key_hash(key) % SLOTS as u64) as Slot
}

pub struct SpanningWaits {
    needs: Box<[AtomicU64]>,
    /// Counts the times that a write has come to need more.
    version: AtomicU64,
    any_wakes_on_delete: AtomicBool,
    entries: Mutex<Entries>,
}

#[derive(Default)]
struct Entries {
    /// A slot, and the shards of a waiter on it.
    shards: Multimap<u64>,
    /// A slot, and one that a waiter on it would write to; and the reverse.
    targets: Multimap<Slot>,
    sources: Multimap<Slot>,
    woken_by_deletes: usize,
}

/// What a blocking request waits for, and what serving it takes.
pub struct Awaited {
    keys: Vec<Slot>,
    target: Option<Slot>,
    shards: ShardSet,
    wakes_on_delete: bool,
}

impl Awaited {
    pub fn new(shards: ShardSet, wakes_on_delete: bool) -> Self {
        Awaited { keys: Vec::new(), target: None, shards, wakes_on_delete }
    }

    pub fn add_key(&mut self, key: &[u8]) {
        self.keys.push(slot_of(key));
    }

    /// Writing to the target may wake others in turn.
    pub fn set_target(&mut self, key: &[u8]) {
        self.target = Some(slot_of(key));
    }

    /// Whether the shard of the key that wakes it is all that it takes.
    fn is_local(&self) -> bool {
        self.shards.len() <= 1 && self.target.is_none_or(|target| self.keys == [target])
    }
}

/// What routing has read for one round.
#[derive(Default)]
pub struct Lookups {
    version: u64,
    include_deletes: bool,
    found: Vec<(Slot, ShardSet)>,
}

impl Lookups {
    /// They are not until the server has had its first such wait.
    #[inline]
    pub fn are_needed(&self) -> bool {
        self.version > 0
    }

    /// Whether a write that deletes a key or changes its type may wake a waiter too.
    #[inline]
    pub fn include_deletes(&self) -> bool {
        self.include_deletes
    }
}

/// Keeps a wait entered until it is dropped.
pub struct SpanningWait {
    all: Arc<SpanningWaits>,
    awaited: Awaited,
}

impl Default for SpanningWaits {
    fn default() -> Self {
        SpanningWaits {
            needs: (0..SLOTS).map(|_| 0.into()).collect(),
            version: 0.into(),
            any_wakes_on_delete: false.into(),
            entries: Mutex::default(),
        }
    }
}

impl SpanningWaits {
    #[inline]
    pub fn begin_lookups(&self, lookups: &mut Lookups) {
        lookups.version = self.version.load(SeqCst);
        lookups.include_deletes = self.any_wakes_on_delete.load(SeqCst);
        lookups.found.clear();
    }

    /// The shards that it takes to serve those blocked on `key`, if its own may not be enough.
    #[inline]
    pub fn needed_for(&self, key: &[u8], lookups: &mut Lookups) -> ShardSet {
        let slot = slot_of(key);
        let shards = self.needed_in(slot);
        lookups.found.push((slot, shards));
        shards
    }

    /// Whether what the lookups have found is still enough.
    #[inline]
    pub fn confirm(&self, lookups: &mut Lookups) -> bool {
        let version = self.version.load(SeqCst);
        let before = mem::replace(&mut lookups.version, version);
        before == version
            || (before > 0
                && (lookups.include_deletes || !self.any_wakes_on_delete.load(SeqCst))
                && lookups
                    .found
                    .iter()
                    .all(|(slot, shards)| shards.contains(self.needed_in(*slot))))
    }

    pub fn is_empty(&self) -> bool {
        (0..SLOTS as Slot).all(|slot| self.needed_in(slot).is_empty())
    }

    pub fn enter(self: &Arc<Self>, awaited: Awaited) -> Option<SpanningWait> {
        if awaited.is_local() {
            return None;
        }
        self.change(&awaited, 1);
        Some(SpanningWait { all: self.clone(), awaited })
    }

    /// Plants a bug for the simulator to find.
    pub fn forget_all(&self) {
        self.needs.iter().for_each(|word| word.store(0, SeqCst));
    }

    fn change(&self, awaited: &Awaited, count: isize) {
        let (mut entries, mut stale, mut needs_more) = (self.entries(), Vec::new(), false);
        for slot in &awaited.keys {
            let mut has_changed = entries.shards.change(*slot, awaited.shards.bits(), count);
            if let Some(target) = awaited.target {
                has_changed |= entries.targets.change(*slot, target, count);
                entries.sources.change(target, *slot, count);
            }
            stale.extend(has_changed.then_some(*slot));
        }
        while let Some(slot) = stale.pop() {
            let own = entries.shards.of(slot).map(ShardSet::from_bits);
            let further = entries.targets.of(slot).map(|target| self.needed_in(target));
            let new = own.chain(further).fold(ShardSet::NONE, |all, more| all | more);
            let old = ShardSet::from_bits(self.needs[slot as usize].swap(new.bits(), SeqCst));
            needs_more |= !old.contains(new);
            stale.extend(entries.sources.of(slot).filter(|_| new != old));
        }
        if awaited.wakes_on_delete {
            entries.woken_by_deletes = entries.woken_by_deletes.strict_add_signed(count);
            let any = entries.woken_by_deletes > 0;
            needs_more |= !self.any_wakes_on_delete.swap(any, SeqCst);
        }
        if needs_more {
            self.version.fetch_add(1, SeqCst);
        }
    }

    #[inline]
    fn needed_in(&self, slot: Slot) -> ShardSet {
        ShardSet::from_bits(self.needs[slot as usize].load(SeqCst))
    }

    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock().expect("a panic aborts")
    }
}

impl Drop for SpanningWait {
    fn drop(&mut self) {
        self.all.change(&self.awaited, -1);
    }
}

/// Counts pairs of a slot and a value.
#[derive(Default)]
struct Multimap<V>(BTreeMap<(Slot, V), usize>);

impl<V: Copy + Default + Ord> Multimap<V> {
    /// Returns whether the pair has come or gone.
    fn change(&mut self, slot: Slot, value: V, count: isize) -> bool {
        match self.0.entry((slot, value)) {
            Entry::Vacant(entry) => _ = entry.insert(1),
            Entry::Occupied(entry) if *entry.get() as isize == -count => _ = entry.remove(),
            Entry::Occupied(mut entry) => {
                *entry.get_mut() = entry.get().strict_add_signed(count);
                return false;
            }
        }
        true
    }

    fn of(&self, slot: Slot) -> impl Iterator<Item = V> {
        self.0.range((slot, V::default())..(slot + 1, V::default())).map(|((_, value), _)| *value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEYS: [&[u8]; 5] = [b"a", b"b", b"c", b"d", b"e"];

    /// Two keys, or a key and a target, and the shards.
    type Wait = (usize, usize, bool, u64);

    fn needed(waits: &[Wait], key: usize) -> u64 {
        let (mut reached, mut shards) = (vec![key], 0);
        for _ in KEYS {
            for (first, second, moves, own) in waits {
                if reached.contains(first) || (!moves && reached.contains(second)) {
                    shards |= own;
                    reached.extend(moves.then_some(*second));
                }
            }
        }
        shards
    }

    #[test]
    fn lookups_are_confirmed_until_one_of_their_own_keys_needs_more() {
        let (all, mut lookups) = (Arc::new(SpanningWaits::default()), Lookups::default());
        let wait_on = |key, wakes_on_delete| {
            let mut awaited = Awaited::new(ShardSet::all(2), wakes_on_delete);
            awaited.add_key(key);
            all.enter(awaited)
        };
        let mut guards = Vec::new();
        for (key, wakes_on_delete, holds) in
            [(b"a", false, false), (b"b", false, true), (b"c", false, false), (b"d", true, false)]
        {
            all.begin_lookups(&mut lookups);
            all.needed_for(b"c", &mut lookups);
            guards.push(wait_on(key, wakes_on_delete));
            assert_eq!(all.confirm(&mut lookups), holds, "{key:?}");
        }
    }

    #[test]
    fn a_key_needs_the_shards_of_its_waiters_and_of_those_that_they_wake() {
        for seed in 0..20 {
            let (all, mut rng) =
                (Arc::new(SpanningWaits::default()), fastrand::Rng::with_seed(seed));
            let (mut waits, mut guards) = (Vec::new(), Vec::new());
            for _ in 0..100 {
                if rng.usize(..5) < waits.len() {
                    let index = rng.usize(..waits.len());
                    drop((waits.swap_remove(index), guards.swap_remove(index)));
                } else {
                    let wait = (rng.usize(..5), rng.usize(..5), rng.bool(), 3 << rng.u32(..60));
                    let mut awaited = Awaited::new(ShardSet::from_bits(wait.3), false);
                    awaited.add_key(KEYS[wait.0]);
                    let add = if wait.2 { Awaited::set_target } else { Awaited::add_key };
                    add(&mut awaited, KEYS[wait.1]);
                    waits.push(wait);
                    guards.push(all.enter(awaited));
                }
                // Waiters that move in a circle keep what they once needed until one of them leaves.
                let may_keep_more = waits.iter().any(|it| it.2 && it.0 >= it.1);
                for (index, key) in KEYS.iter().enumerate() {
                    let (found, exact) = (
                        all.needed_for(key, &mut Lookups::default()).bits(),
                        needed(&waits, index),
                    );
                    assert_eq!(
                        if may_keep_more { found & exact } else { found },
                        exact,
                        "seed {seed}"
                    );
                }
            }
            guards.clear();
            assert!(all.is_empty(), "seed {seed}");
        }
    }
}
