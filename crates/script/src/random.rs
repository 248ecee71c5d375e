//! The generator of POSIX `lrand48`, so that a seed gives the same numbers as in Redis.

use std::cell::Cell;

/// A 48-bit linear congruential generator.
#[derive(Default)]
pub struct Random(Cell<u64>);

impl Random {
    pub fn seed(&self, seed: u32) {
        self.0.set(u64::from(seed) << 16 | 0x330E);
    }

    /// The next number in `0.0..1.0`.
    pub fn fraction(&self) -> f64 {
        const MAX: u64 = i32::MAX as u64;
        let state = self.0.get().wrapping_mul(0x5_DEEC_E66D).wrapping_add(0xB) & ((1 << 48) - 1);
        self.0.set(state);
        ((state >> 17) % MAX) as f64 / MAX as f64
    }
}
