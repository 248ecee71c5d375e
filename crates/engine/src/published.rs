//! State that every core reads all the time and that seldom changes, such as the settings.

use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;

/// A value replaced as a whole. Readers never wait; only writers take turns.
pub struct Published<T> {
    value: ArcSwap<T>,
    version: AtomicU64,
    writer: Mutex<()>,
}

impl<T: Clone> Published<T> {
    pub fn new(value: T) -> Self {
        let value = ArcSwap::from_pointee(value);
        Published { value, version: AtomicU64::new(0), writer: Mutex::new(()) }
    }

    pub fn snapshot(&self) -> Snapshot<T> {
        let version = self.version.load(Ordering::Acquire);
        Snapshot { value: self.value.load_full(), version }
    }

    /// Publishes a changed copy, unless `change` fails.
    pub fn update<R, E>(&self, change: impl FnOnce(&mut T) -> Result<R, E>) -> Result<R, E> {
        let _writer = self.writer.lock().expect("a panic aborts");
        let mut value = T::clone(&self.value.load());
        let result = change(&mut value)?;
        self.value.store(Arc::new(value));
        self.version.fetch_add(1, Ordering::Release);
        Ok(result)
    }
}

/// One core's copy of a [`Published`] value.
#[derive(Clone)]
pub struct Snapshot<T> {
    value: Arc<T>,
    version: u64,
}

impl<T: Clone> Snapshot<T> {
    /// Catches up at the cost of one load, and returns whether there was a change.
    #[inline]
    pub fn refresh(&mut self, source: &Published<T>) -> bool {
        let stale = self.version != source.version.load(Ordering::Acquire);
        if stale {
            *self = source.snapshot();
        }
        stale
    }
}

impl<T> Deref for Snapshot<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.value
    }
}
