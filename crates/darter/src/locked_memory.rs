//! Fits the cores' rings to `ulimit -l`, which the kernel applies to all of a user's processes
//! together.

use std::io::{self, ErrorKind};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::resource::{Resource, getrlimit};

use crate::net::RingSize;
use crate::{executor, heap};

/// Rings grow beyond their smallest size only within one part in this many of the limit, to leave
/// room for the user's other servers.
const SHARE: usize = 8;

/// How long to wait for room. The kernel frees a process's rings a little after it ends, so an
/// immediate restart finds them still counted.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub struct Budget {
    pub ring: RingSize,
    /// Both in bytes.
    limit: usize,
    needed: usize,
    deadline: Instant,
}

impl Budget {
    pub fn new(cores: usize) -> Self {
        let limit = getrlimit(Resource::RLIMIT_MEMLOCK).map_or(0, |(soft, _)| soft as usize);
        Budget::within(limit, cores, heap::page_bytes())
    }

    fn within(limit: usize, cores: usize, page_bytes: usize) -> Self {
        let bytes = |ring: RingSize| {
            cores * (ring.locked_pages(page_bytes) + executor::LOCKED_PAGES) * page_bytes
        };
        let fitting = RingSize::all().take_while(|ring| bytes(*ring) <= limit / SHARE);
        let ring = fitting.last().unwrap_or(RingSize::MIN);
        let needed = bytes(ring).max(executor::MIN_LOCK_LIMIT);
        let timeout = if needed <= limit { RELEASE_TIMEOUT } else { Duration::ZERO };
        Budget { ring, limit, needed, deadline: Instant::now() + timeout }
    }

    pub fn allows_an_executor(&self) -> bool {
        self.limit >= executor::MIN_LOCK_LIMIT
    }

    /// Retries `lock` while locked memory may yet come free.
    pub fn retry<T>(&self, lock: impl Fn() -> io::Result<T>) -> io::Result<T> {
        loop {
            match lock() {
                Err(error)
                    if error.kind() == ErrorKind::OutOfMemory && Instant::now() < self.deadline =>
                {
                    thread::sleep(Duration::from_millis(20));
                }
                outcome => return outcome,
            }
        }
    }

    /// What the operator can do about a lack of locked memory.
    pub fn remedy(&self) -> String {
        format!(
            "Raise 'ulimit -l' (LimitMEMLOCK= under systemd) from {} KB: it must hold {} KB for \
             this server, beside what the user's other processes have locked",
            self.limit >> 10,
            self.needed >> 10
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const USUAL_LIMIT: usize = 8 << 20;

    #[test]
    fn two_servers_of_any_size_fit_the_usual_limit() {
        for cores in 1..=64 {
            assert!(2 * Budget::within(USUAL_LIMIT, cores, 4096).needed <= USUAL_LIMIT);
        }
    }

    #[test]
    fn rings_are_largest_where_there_is_room_and_smallest_where_there_is_none() {
        for page_bytes in [4 << 10, 16 << 10, 64 << 10] {
            let ring = |limit| Budget::within(limit, 64, page_bytes).ring;
            assert_eq!(Some(ring(usize::MAX)), RingSize::all().last());
            assert_eq!(ring(0), RingSize::MIN);
        }
    }
}
