//! A byte for each of the keys that were evicted lately, so that one that returns is known.
//!
//! A key has one slot, which a later victim may take. One new key in 63 is mistaken for one that has
//! returned, which the model allows for like any other noise.

use crate::table::KeyHash;

const MIN_SLOTS: usize = 1024;

/// The counts of uses that a slot can tell apart. The rest of its bits are a fingerprint.
const USES: [u8; 4] = [1, 2, 3, 6];
const USES_BITS: u32 = USES.len().ilog2();

/// It has between one and a half and two slots for each key in the store.
#[derive(Default)]
pub struct Ghosts {
    /// Zero is vacant.
    slots: Box<[u8]>,
}

impl Ghosts {
    pub fn grow_to(&mut self, keys: usize) {
        if self.slots.len() < MIN_SLOTS.max(keys / 2 * 3) {
            self.start_again(keys);
        }
    }

    #[inline]
    pub fn shrink_to(&mut self, keys: usize) {
        if self.slots.len() > MIN_SLOTS.max(keys * 2) {
            self.start_again(keys);
        }
    }

    pub fn add(&mut self, hash: KeyHash, uses: u8) {
        let level = USES.iter().rposition(|&least| least <= uses).unwrap_or(0);
        *self.slot(hash) = fingerprint(hash) << USES_BITS | level as u8;
    }

    /// Forgets the key, and returns about how many uses it had when it was evicted.
    pub fn take(&mut self, hash: KeyHash) -> Option<u8> {
        let slot = self.slot(hash);
        let is_known = *slot >> USES_BITS == fingerprint(hash);
        is_known.then(|| USES[usize::from(std::mem::take(slot)) % USES.len()])
    }

    /// Moving the ghosts to their new slots would be a pause, and they are soon replaced anyway.
    #[cold]
    fn start_again(&mut self, keys: usize) {
        self.slots = vec![0; MIN_SLOTS.max(keys / 4 * 7)].into();
    }

    fn slot(&mut self, hash: KeyHash) -> &mut u8 {
        let index = (u128::from(hash.0) * self.slots.len() as u128) >> u64::BITS;
        &mut self.slots[index as usize]
    }
}

fn fingerprint(hash: KeyHash) -> u8 {
    (hash.0 as u16 % u16::from(u8::MAX >> USES_BITS)) as u8 + 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn there_are_at_most_two_bytes_a_key() {
        let mut ghosts = Ghosts::default();
        for keys in [0, 600, 100_000, 110_000, 90_000, 80_000, 200_000, 700] {
            ghosts.shrink_to(keys);
            ghosts.grow_to(keys);
            assert!((keys / 2 * 3..=MIN_SLOTS.max(2 * keys)).contains(&ghosts.slots.len()));
        }
    }

    #[test]
    fn a_key_returns_once_with_its_uses() {
        let (mut ghosts, hash) = (Ghosts::default(), KeyHash(u64::MAX));
        ghosts.grow_to(0);
        for (uses, remembered) in [(0, 1), (2, 2), (5, 3), (63, 6)] {
            ghosts.add(hash, uses);
            assert_eq!(ghosts.take(KeyHash(hash.0 - 1)), None);
            assert_eq!((ghosts.take(hash), ghosts.take(hash)), (Some(remembered), None));
        }
    }
}
