//! Tells the ledger of the server's own buffers, which are not to displace keys.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

/// One owner's part of its core's total, until it is dropped.
#[derive(Default)]
pub struct Meter {
    total: Arc<CachePadded<AtomicUsize>>,
    bytes: usize,
}

impl Meter {
    /// Another part of the same total, which starts empty.
    pub fn sibling(&self) -> Meter {
        Meter { total: self.total.clone(), bytes: 0 }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// It touches the total only if the size has changed.
    #[inline]
    pub fn set(&mut self, bytes: usize) {
        if bytes != self.bytes {
            self.total.fetch_add(bytes.wrapping_sub(mem::replace(&mut self.bytes, bytes)), Relaxed);
        }
    }

    pub(crate) fn total(&self) -> usize {
        self.total.load(Relaxed)
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.set(0);
    }
}
