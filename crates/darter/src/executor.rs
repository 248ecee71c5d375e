//! The glommio executor that hosts a core under io_uring, with as little locked memory as it allows.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::sync::RwLock;
use std::thread;

use glommio::{LocalExecutor, LocalExecutorBuilder, Placement};

/// What an executor keeps locked: three rings of two pages each.
pub const LOCKED_PAGES: usize = 6;

/// glommio refuses to start under a lower `ulimit -l`, in bytes.
pub const MIN_LOCK_LIMIT: usize = 512 << 10;

const IORING_UNREGISTER_BUFFERS: libc::c_long = 1;

/// Checks that `cores` threads and their executors could start. Each executor has a thread of its
/// own, and panics if it cannot start that.
pub fn check_thread_limit(cores: usize) -> io::Result<()> {
    /// For the threads that start after the cores.
    const SPARE: usize = 8;
    let gate = RwLock::new(());
    thread::scope(|scope| {
        let closed = gate.write();
        let wait = |_| thread::Builder::new().spawn_scoped(scope, || drop(gate.read()));
        let threads: Vec<_> = (0..2 * cores + SPARE).map(wait).collect();
        drop(closed);
        // Every thread is joined, since one that is still ending counts against the limit.
        let outcomes: Vec<_> =
            threads.into_iter().map(|it| it.map(|thread| drop(thread.join()))).collect();
        outcomes.into_iter().collect()
    })
}

/// Only one thread may be opening descriptors during the call.
pub fn new() -> io::Result<LocalExecutor> {
    let first = next_descriptor()?;
    // The core pins itself, because glommio panics where that is refused.
    let builder = LocalExecutorBuilder::new(Placement::Unbound).io_memory(0).ring_depth(8);
    let executor = builder.make()?;
    (first..next_descriptor()?).for_each(unregister_buffers);
    Ok(executor)
}

/// The lowest free descriptor. glommio does not show its rings, but they take the next few.
fn next_descriptor() -> io::Result<RawFd> {
    Ok(io::stderr().as_fd().try_clone_to_owned()?.as_raw_fd())
}

/// glommio registers 64 KB with each ring, for file I/O that no core does. If that lies on a huge
/// page, the kernel counts the whole page as locked, once for each ring.
fn unregister_buffers(descriptor: RawFd) {
    let descriptor = libc::c_long::from(descriptor);
    // SAFETY: no request uses the buffers, and anything that is not a ring refuses the call.
    unsafe {
        libc::syscall(
            libc::SYS_io_uring_register,
            descriptor,
            IORING_UNREGISTER_BUFFERS,
            0_u64,
            0_u64,
        )
    };
}
