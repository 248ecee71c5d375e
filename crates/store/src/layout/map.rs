//! An ordered map on a [`Tree`]. Unlike a `BTreeMap`, it is copied in constant time and has no
//! half-empty nodes.

use std::borrow::Borrow;
use std::fmt;
use std::ops::{Range, RangeInclusive};

use super::{Count, Counted, Leaf, Tree};
use crate::shared::{SharedVec, Walk};

/// The most entries in a leaf.
const MAX_LEAF_LEN: usize = 32;

/// What a map can hold.
pub trait Part: Clone + Send + Sync + 'static {}

impl<T: Clone + Send + Sync + 'static> Part for T {}

#[derive(Clone)]
struct Entries<K: Part, V: Part> {
    entries: SharedVec<(K, V)>,
    /// A copy, so that counting the leaves of a branch reads none of their blocks.
    len: Count,
}

impl<K: Part, V: Part> Entries<K, V> {
    fn of(entries: SharedVec<(K, V)>) -> Self {
        Entries { len: Count::new(entries.len()), entries }
    }

    #[inline]
    fn change<R>(&mut self, change: impl FnOnce(&mut SharedVec<(K, V)>) -> R) -> R {
        let result = change(&mut self.entries);
        self.len = Count::new(self.entries.len());
        result
    }
}

impl<K: Part, V: Part> Default for Entries<K, V> {
    fn default() -> Self {
        Entries::of(SharedVec::default())
    }
}

impl<K: Part, V: Part> Leaf for Entries<K, V> {
    type Key = K;

    #[inline]
    fn len(&self) -> usize {
        self.len.get()
    }

    fn heap_bytes(&self) -> usize {
        self.entries.heap_bytes()
    }

    fn first_key(&self) -> K {
        self.entries[0].0.clone()
    }

    fn remove(&mut self, indexes: Range<usize>) {
        self.change(|entries| entries.remove_range(indexes));
    }

    fn compact(&mut self, walk: &mut Walk) {
        walk.visit(&mut self.entries);
    }

    #[inline]
    fn split(&mut self) -> Option<Self> {
        let is_large = self.len() > MAX_LEAF_LEN;
        is_large.then(|| Entries::of(self.change(|entries| entries.split_off(MAX_LEAF_LEN / 2))))
    }

    #[inline]
    fn merged(&self, next: &Self) -> Option<Self> {
        let is_small = self.len() + next.len() <= MAX_LEAF_LEN / 2;
        is_small.then(|| Entries::of(self.entries.concat(&next.entries)))
    }
}

/// A key may be there more than once. Each operation by key then applies to one of its entries.
#[derive(Clone)]
pub struct Map<K: Part, V: Part>(Tree<Entries<K, V>>);

impl<K: Part, V: Part> Default for Map<K, V> {
    fn default() -> Self {
        Map(Tree::default())
    }
}

impl<K: Part + Ord, V: Part> Map<K, V> {
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Without what the keys and values own.
    pub fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }

    #[inline]
    pub fn first_key(&self) -> Option<&K> {
        self.0.first_key()
    }

    pub fn contains_key<Q: Ord + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.find(key).is_some()
    }

    #[inline]
    pub fn get<Q: Ord + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.find(key).map(|(_, value)| value)
    }

    #[inline]
    pub fn get_mut<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<&mut V>
    where
        K: Borrow<Q>,
    {
        let (rank, _) = self.find(key)?;
        Some(self.value_mut(rank))
    }

    /// The value that has `rank` others before it.
    pub fn value_mut(&mut self, rank: usize) -> &mut V {
        let (leaf, index) = self.0.leaf_mut(rank);
        &mut leaf.entries.make_mut()[index].1
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&K, &V)> + DoubleEndedIterator + Clone {
        self.ranked(0..self.len())
    }

    pub fn keys(&self) -> impl ExactSizeIterator<Item = &K> + DoubleEndedIterator + Clone {
        self.iter().map(|(key, _)| key)
    }

    pub fn values(&self) -> impl ExactSizeIterator<Item = &V> + Clone {
        self.iter().map(|(_, value)| value)
    }

    pub fn range(&self, keys: RangeInclusive<K>) -> impl Iterator<Item = (&K, &V)> {
        let start = self.count_while(|key| key < keys.start());
        self.ranked(start..self.len()).take_while(move |(key, _)| *key <= keys.end())
    }

    /// Adds an entry, beside any others with its key.
    pub fn insert(&mut self, key: K, value: V) {
        self.0.edit(self.count_while(|other| *other <= key), |leaf, index| {
            leaf.change(|entries| entries.insert(index, (key, value)));
        });
    }

    pub fn remove<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<(K, V)>
    where
        K: Borrow<Q>,
    {
        let (rank, _) = self.find(key)?;
        Some(self.0.edit(rank, |leaf, index| leaf.change(|entries| entries.remove(index))))
    }

    /// Leaves out what the keys and values own.
    pub(crate) fn compact(&mut self, walk: &mut Walk) {
        self.0.compact(walk);
    }

    /// Leaves what each value owns to `compact_value`.
    pub(crate) fn compact_with(&mut self, walk: &mut Walk, compact_value: fn(&mut V, &mut Walk)) {
        self.compact(walk);
        walk.each(self.len(), |rank, walk| compact_value(self.value_mut(rank), walk));
    }

    fn ranked(
        &self,
        ranks: Range<usize>,
    ) -> impl ExactSizeIterator<Item = (&K, &V)> + DoubleEndedIterator + Clone {
        let entries =
            self.0.leaves(ranks.clone()).flat_map(|(leaf, indexes)| &leaf.entries[indexes]);
        Counted::new(entries, ranks.len()).map(|(key, value)| (key, value))
    }

    #[inline]
    fn count_while(&self, before: impl Fn(&K) -> bool) -> usize {
        let found = self.0.seek(|child| before(&child.first));
        found
            .map_or(0, |(leaf, start)| start + leaf.entries.partition_point(|(key, _)| before(key)))
    }

    /// The rank and value of an entry with this key.
    #[inline]
    fn find<Q: Ord + ?Sized>(&self, key: &Q) -> Option<(usize, &V)>
    where
        K: Borrow<Q>,
    {
        let (leaf, start) = self.0.seek(|child| child.first.borrow() <= key)?;
        let index = leaf.entries.binary_search_by(|(other, _)| other.borrow().cmp(key)).ok()?;
        Some((start + index, &leaf.entries[index].1))
    }
}

impl<K: Part + Ord + fmt::Debug, V: Part + fmt::Debug> fmt::Debug for Map<K, V> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_map().entries(self.iter()).finish()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::shared::Cursor;

    #[test]
    fn a_walk_over_nested_maps_visits_few_values_in_a_step_and_all_in_the_end() {
        type Visits = Map<u16, u8>;
        let (mut inner, mut outer) = (Visits::default(), Map::<u16, Visits>::default());
        (0..500).for_each(|key| inner.insert(key, 0));
        (0..3).for_each(|key| outer.insert(key, inner.clone()));
        let mut cursor = Some(Cursor::default());
        let mut visited = 0;
        while let Some(start) = cursor {
            cursor = Walk::new(7).value(start, |walk| {
                outer.compact_with(walk, |inner, walk| inner.compact_with(walk, |it, _| *it += 1));
            });
            let visits = outer.values().flat_map(Map::values).map(|it| usize::from(*it)).sum();
            assert!(visits <= visited + 7);
            visited = visits;
        }
        assert!(outer.values().flat_map(Map::values).all(|visits| *visits == 1));
    }

    #[test]
    fn behaves_like_a_btree_map_that_counts_its_keys() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut map, mut model) = (Map::default(), BTreeMap::<u16, usize>::new());
        for removal in [0.2, 0.5, 0.95] {
            for _ in 0..6000 {
                let key = rng.u16(..600);
                let count = model.entry(key).or_default();
                assert_eq!(map.get(&key), (*count > 0).then_some(&!key));
                if rng.f64() < removal {
                    assert_eq!(map.remove(&key), (*count > 0).then_some((key, !key)));
                    *count = count.saturating_sub(1);
                } else {
                    map.insert(key, !key);
                    *count += 1;
                }
            }
            let keys = model.iter().flat_map(|(key, count)| std::iter::repeat_n(key, *count));
            assert!(map.keys().rev().eq(keys.clone().rev()));
            let some = keys.filter(|key| (100..=300).contains(*key));
            assert!(map.range(100..=300).map(|(key, _)| key).eq(some));
        }
    }
}
