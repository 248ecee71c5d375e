//! The settings of the global `cjson`, which last from one run to the next on every core.
//!
//! They decide how data is stored: `decode_array_with_array_mt`, for one, keeps `[]` from coming
//! back as `{}`. A run starts with a copy of them and publishes its changes when it ends, so it
//! never sees those of a script that is running on another core.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Mutex, MutexGuard};

use crate::dialect::Dialect;

const SETTINGS: usize = 10;

/// Each setting's value, unless it has never been set.
type Values = [Option<u32>; SETTINGS];

/// One for the whole server.
#[derive(Default)]
pub struct SharedJsonSettings {
    by_dialect: Mutex<[Values; 2]>,
    /// Advances with each change.
    version: AtomicU64,
}

impl SharedJsonSettings {
    /// Restores the defaults, as flushing the scripts or the functions does.
    pub fn reset(&self, dialect: Dialect) {
        self.lock()[dialect as usize] = Values::default();
        self.version.fetch_add(1, Release);
    }

    fn lock(&self) -> MutexGuard<'_, [Values; 2]> {
        self.by_dialect.lock().expect("a panic aborts")
    }
}

/// One interpreter's copy.
#[derive(Default)]
pub struct JsonSettings {
    values: [Cell<Option<u32>>; SETTINGS],
    version: Cell<u64>,
    /// One bit for each setting that the run has changed.
    changed: Cell<u16>,
}

impl JsonSettings {
    pub fn get(&self, setting: usize) -> Option<u32> {
        self.values[setting].get()
    }

    pub fn set(&self, setting: usize, value: u32) {
        if self.values[setting].replace(Some(value)) != Some(value) {
            self.changed.update(|changed| changed | 1 << setting);
        }
    }

    #[inline]
    pub fn refresh(&self, shared: &SharedJsonSettings, dialect: Dialect) {
        let version = shared.version.load(Acquire);
        if self.version.replace(version) != version {
            let values = shared.lock()[dialect as usize];
            self.values.iter().zip(values).for_each(|(own, value)| own.set(value));
        }
    }

    #[inline]
    pub fn publish(&self, shared: &SharedJsonSettings, dialect: Dialect) {
        let changed = self.changed.take();
        if changed != 0 {
            let values = &mut shared.lock()[dialect as usize];
            for setting in (0..SETTINGS).filter(|setting| changed >> setting & 1 == 1) {
                values[setting] = self.get(setting);
            }
            shared.version.fetch_add(1, Release);
        }
    }
}
