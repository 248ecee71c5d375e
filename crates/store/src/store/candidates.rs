//! The coldest keys that sampling has come across.

use super::EvictionPolicy;
use crate::table::KeyHash;
use crate::{DbIndex, UsageMode};

/// How many are remembered from one eviction to the next.
const MAX_CANDIDATES: usize = 32;

/// A key is remembered by its hash, since it may move, change or go before it is wanted.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub db: DbIndex,
    pub hash: KeyHash,
    pub coldness: i64,
}

#[derive(Default)]
pub struct Candidates {
    chosen_by: Option<(EvictionPolicy, UsageMode)>,
    /// Coldest last.
    keys: Vec<Candidate>,
    /// How many may be taken before more samples have to be drawn.
    allowance: usize,
}

impl Candidates {
    /// Forgets those of any other policy.
    pub fn use_for(&mut self, policy: EvictionPolicy, mode: UsageMode) {
        if self.chosen_by.replace((policy, mode)) != Some((policy, mode)) {
            self.keys.clear();
        }
    }

    #[inline]
    pub fn wants(&self, coldness: i64) -> bool {
        self.keys.len() < MAX_CANDIDATES || coldness > self.keys[0].coldness
    }

    /// It must be wanted. Among equals, the one that has waited longest goes first.
    pub fn add(&mut self, new: Candidate) {
        let index = self.keys.partition_point(|old| old.coldness < new.coldness);
        let mut equals = self.keys[index..].iter().take_while(|old| old.coldness == new.coldness);
        if equals.any(|old| (old.db, old.hash) == (new.db, new.hash)) {
            return;
        }
        if self.keys.len() < MAX_CANDIDATES {
            return self.keys.insert(index, new);
        }
        self.keys.copy_within(1..index, 0);
        self.keys[index - 1] = new;
    }

    pub fn allow(&mut self, victims: usize) {
        self.allowance = victims;
    }

    /// `None` once more samples are needed. The key may have been used or removed since it was added.
    pub fn take_coldest(&mut self) -> Option<Candidate> {
        self.allowance = self.allowance.checked_sub(1)?;
        self.keys.pop()
    }
}
