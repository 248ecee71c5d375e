//! Small blocks, which come from mimalloc.

use std::ffi::{c_int, c_long, c_void};
use std::ptr;

use nix::sys::resource::{Resource, getrlimit};

use super::mapping;

/// mimalloc's numbers for its options.
const ARENA_RESERVE: c_int = 23;
const ALLOW_THP: c_int = 43;

/// mimalloc reserves this much address space at a time, or one part in [`ARENA_SHARE`] of what
/// `ulimit -v` allows.
const MAX_ARENA_BYTES: u64 = 1 << 30;
const ARENA_SHARE: u64 = 16;

unsafe extern "C" {
    safe fn mi_thread_init();
    safe fn mi_collect(force: bool);
    safe fn mi_option_set(option: c_int, value: c_long);
    fn mi_reserve_os_memory_ex(
        bytes: usize,
        commit: bool,
        allow_large: bool,
        exclusive: bool,
        arena: *mut *mut c_void,
    ) -> c_int;
    fn mi_arena_area(arena: *mut c_void, bytes: *mut usize) -> *mut c_void;
}

/// Keeps huge pages off the heap, where they would take some megabytes for each thread. It has to come
/// before the first allocation, and allocates nothing.
pub fn configure() {
    mi_option_set(ALLOW_THP, 0);
    let limit = getrlimit(Resource::RLIMIT_AS).map_or(u64::MAX, |(soft, _)| soft);
    let mut bytes = MAX_ARENA_BYTES.min(limit / ARENA_SHARE) as usize;
    mi_option_set(ARENA_RESERVE, (bytes >> 10) as c_long);
    let mut arena = ptr::null_mut();
    // SAFETY: both calls write only to the variables that they are given. The arena is not committed,
    // so that `ulimit -d` counts only the part in use.
    unsafe {
        if mi_reserve_os_memory_ex(bytes, false, false, false, &mut arena) == 0 {
            let start = mi_arena_area(arena, &mut bytes).addr();
            mapping::forbid_huge_pages(start..start + bytes);
        }
    }
}

/// The block that a request takes: mimalloc has four size classes to each doubling.
#[inline]
pub fn block_bytes(size: usize) -> usize {
    let step = if size <= 8 { 8 } else { (size.next_power_of_two() / 8).max(16) };
    (size + step - 1) & !(step - 1)
}

/// Gives up the calling thread's empty pages, for [`purge`] to find.
pub fn collect() {
    mi_collect(false);
}

/// Hands every unused page back to the kernel.
pub fn purge() {
    // mimalloc ignores the request from a thread that has never allocated.
    mi_thread_init();
    mi_collect(true);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_classes_are_those_of_mimalloc() {
        unsafe extern "C" {
            safe fn mi_good_size(size: usize) -> usize;
        }
        for size in 1..=16 << 10 {
            assert_eq!(block_bytes(size), mi_good_size(size), "{size}");
        }
    }
}
