//! A number that one thread writes and any may read.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

/// With a single writer, adding is a plain load and store.
#[derive(Debug, Default)]
pub struct Counter {
    value: AtomicU64,
    /// The value at the last CONFIG RESETSTAT, which any core may set.
    base: AtomicU64,
}

impl Counter {
    #[inline]
    pub fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }

    #[inline]
    pub fn set(&self, value: u64) {
        self.value.store(value, Relaxed);
    }

    #[inline]
    pub fn get(&self) -> u64 {
        self.value.load(Relaxed)
    }

    /// For a gauge, which is never reset.
    #[inline]
    pub fn subtract(&self, amount: u64) {
        self.add(amount.wrapping_neg());
    }

    /// What was added since the last reset.
    #[inline]
    pub fn recent(&self) -> u64 {
        self.get().saturating_sub(self.base.load(Relaxed))
    }

    pub(crate) fn reset(&self) {
        self.base.store(self.get(), Relaxed);
    }
}

static TABLE_BYTES: AtomicUsize = AtomicUsize::new(0);

/// What the tables of counters of all cores take. They last as long as the process.
pub fn table_bytes() -> usize {
    TABLE_BYTES.load(Relaxed)
}

pub(crate) fn new_table<T: Default>(len: usize) -> Box<[T]> {
    TABLE_BYTES.fetch_add(len * size_of::<T>(), Relaxed);
    (0..len).map(|_| T::default()).collect()
}
