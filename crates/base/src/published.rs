//! State that every core reads all the time and that seldom changes, such as the settings.

use std::convert::Infallible;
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

    pub fn load(&self) -> Cached<T> {
        let version = self.version.load(Ordering::Acquire);
        Cached { value: self.value.load_full(), version }
    }

    /// Publishes a changed copy.
    pub fn update(&self, change: impl FnOnce(&mut T)) {
        let Ok(()) = self.try_update::<_, Infallible>(|value| {
            change(value);
            Ok(())
        });
    }

    /// Publishes a changed copy, unless `change` fails.
    pub fn try_update<R, E>(&self, change: impl FnOnce(&mut T) -> Result<R, E>) -> Result<R, E> {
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
pub struct Cached<T> {
    value: Arc<T>,
    version: u64,
}

impl<T: Clone> Cached<T> {
    /// Picks up any newer value, and returns whether there was one. Without a change this costs one
    /// load.
    #[inline]
    pub fn refresh(&mut self, source: &Published<T>) -> bool {
        let stale = self.version != source.version.load(Ordering::Acquire);
        if stale {
            *self = source.load();
        }
        stale
    }
}

impl<T> Deref for Cached<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.value
    }
}
