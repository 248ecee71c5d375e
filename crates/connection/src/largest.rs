//! The largest of a core's buffers of one kind, kept up to date so that INFO need not look for it.

use std::collections::BTreeMap;
use std::mem;

use darter_telemetry::Counter;

/// Buffers of up to this many bytes count as empty, so that ordinary traffic costs nothing here.
const SMALL_BYTES: usize = 16 << 10;

/// How many buffers there are of each size.
#[derive(Default)]
pub(crate) struct Largest(BTreeMap<usize, usize>);

impl Largest {
    /// `noted` is what was last noted of the same buffer.
    #[inline]
    pub fn note(&mut self, noted: &mut usize, bytes: usize, largest: &Counter) {
        if *noted > 0 || bytes > SMALL_BYTES {
            self.replace(noted, if bytes > SMALL_BYTES { bytes } else { 0 }, largest);
        }
    }

    #[inline(never)]
    fn replace(&mut self, noted: &mut usize, new: usize, largest: &Counter) {
        let old = mem::replace(noted, new);
        if let Some(count) = self.0.remove(&old).filter(|count| *count > 1) {
            self.0.insert(old, count - 1);
        }
        if new > 0 {
            *self.0.entry(new).or_default() += 1;
        }
        largest.set(self.0.last_key_value().map_or(0, |(bytes, _)| *bytes as u64));
    }
}
