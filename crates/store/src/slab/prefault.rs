//! Huge pages faulted in ahead of need, on a thread that serves no clients.
//!
//! The first write to a huge page waits while the kernel finds and zeroes 2 MB. In a virtual
//! machine whose host has yet to back that memory, the wait has been measured at 4 ms.

use std::sync::atomic::Ordering;
use std::sync::{Mutex, OnceLock, PoisonError};
use std::thread::{self, Thread};

use super::arena::{RESIDENT_BYTES, resident_slab_bytes};
use super::chunk::{CHUNK_BYTES, Chunk};

static READY: Mutex<Vec<Chunk>> = Mutex::new(Vec::new());
static PREFAULTER: OnceLock<Thread> = OnceLock::new();

/// The pages that are kept ready are at most one part in this many of what the slabs hold.
const READY_SHARE: usize = 64;

/// Makes the calling thread keep up to `chunks` huge pages ready; one for each shard is enough. It
/// sleeps until some store is large. Without it, stores fault their own pages in.
pub fn prefault_huge_pages(chunks: usize) -> ! {
    PREFAULTER.get_or_init(thread::current);
    loop {
        thread::park();
        top_up(chunks.min(resident_slab_bytes() / READY_SHARE / CHUNK_BYTES));
    }
}

/// A chunk that is counted as resident. Never waits for the prefaulting thread.
pub fn take_huge_chunk() -> Chunk {
    let ready = READY.try_lock().ok().and_then(|mut ready| ready.pop());
    if let Some(prefaulter) = PREFAULTER.get() {
        prefaulter.unpark();
    }
    ready.unwrap_or_else(map_huge_chunk)
}

fn top_up(chunks: usize) {
    let ready = || READY.lock().unwrap_or_else(PoisonError::into_inner);
    while ready().len() < chunks {
        let chunk = map_huge_chunk();
        chunk.populate();
        ready().push(chunk);
    }
}

fn map_huge_chunk() -> Chunk {
    let chunk = Chunk::map();
    chunk.allow_huge_page();
    RESIDENT_BYTES.fetch_add(CHUNK_BYTES, Ordering::Relaxed);
    chunk
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{DbIndex, Store};

    #[test]
    fn a_large_store_uses_up_the_ready_pages_and_then_maps_its_own() {
        top_up(1);
        let mut store = Store::new(1, 0);
        let value = |key: u16| [key as u8; 1000];
        for key in 0..25_000_u16 {
            store.insert_string(DbIndex(0), &key.to_le_bytes(), &value(key), None);
        }
        assert!(READY.lock().unwrap().is_empty());
        for key in 0..25_000_u16 {
            let entry_ref = store.find(DbIndex(0), &key.to_le_bytes()).unwrap();
            assert!(store.entry(entry_ref).value().as_string() == Some(&value(key)));
            store.remove(entry_ref);
        }
        assert!(store.compact(usize::MAX));
        assert!(store.memory().resident < 1 << 20);
    }
}
