//! A set of address ranges, in which neighbours are joined.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

#[derive(Default)]
pub struct Extents {
    /// Each extent's end, by its start.
    ends: BTreeMap<usize, usize>,
    /// Each extent's length and start.
    by_length: BTreeSet<(usize, usize)>,
    bytes: usize,
}

impl Extents {
    pub const fn new() -> Self {
        Extents { ends: BTreeMap::new(), by_length: BTreeSet::new(), bytes: 0 }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Adds a range that overlaps none in the set, and returns the extent that it is now part of.
    pub fn insert(&mut self, mut range: Range<usize>) -> Range<usize> {
        if let Some((&start, &end)) = self.ends.range(..range.start).next_back()
            && end == range.start
        {
            self.remove(start);
            range.start = start;
        }
        if let Some(next) = self.remove(range.end) {
            range.end = next.end;
        }
        self.add(range.clone());
        range
    }

    /// Takes `bytes` from the shortest extent that has as many.
    pub fn take(&mut self, bytes: usize) -> Option<Range<usize>> {
        let (_, start) = *self.by_length.range((bytes, 0)..).next()?;
        self.take_at(start, bytes)
    }

    /// Takes `bytes` from the extent that begins at `start`, if there is one with as many.
    pub fn take_at(&mut self, start: usize, bytes: usize) -> Option<Range<usize>> {
        let end = *self.ends.get(&start).filter(|end| **end >= start + bytes)?;
        self.remove(start);
        if end > start + bytes {
            self.add(start + bytes..end);
        }
        Some(start..start + bytes)
    }

    /// Takes the shortest extent, or `max_bytes` of it.
    pub fn take_shortest(&mut self, max_bytes: usize) -> Option<Range<usize>> {
        let (length, start) = *self.by_length.first()?;
        self.take_at(start, length.min(max_bytes))
    }

    fn add(&mut self, range: Range<usize>) {
        self.bytes += range.len();
        self.by_length.insert((range.len(), range.start));
        self.ends.insert(range.start, range.end);
    }

    fn remove(&mut self, start: usize) -> Option<Range<usize>> {
        let range = start..self.ends.remove(&start)?;
        self.by_length.remove(&(range.len(), start));
        self.bytes -= range.len();
        Some(range)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_the_best_fit_among_the_runs_of_an_array() {
        for seed in 0..20 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (mut extents, mut is_free, mut taken) = (Extents::new(), [true; 100], Vec::new());
            extents.insert(0..is_free.len());
            for _ in 0..200 {
                let (bytes, runs) = (rng.usize(1..12), is_free.split(|is_free| !is_free));
                let best = runs.map(<[bool]>::len).filter(|len| *len >= bytes).min();
                if let Some(range) = extents.take(bytes) {
                    let run = is_free[range.start..].iter().take_while(|is_free| **is_free);
                    assert_eq!(Some(run.count()), best, "seed {seed}");
                    is_free[range.clone()].fill(false);
                    taken.push(range);
                } else {
                    assert_eq!(best, None, "seed {seed}");
                    let range = taken.swap_remove(rng.usize(..taken.len()));
                    is_free[range.clone()].fill(true);
                    extents.insert(range);
                }
                assert_eq!(extents.bytes(), is_free.iter().filter(|is_free| **is_free).count());
            }
        }
    }
}
