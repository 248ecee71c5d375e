//! Waiting for completions: spinning where that pays, and sleeping without counting as I/O wait.

use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};
use std::{hint, io};

use io_uring::types::{SubmitArgs, Timespec};
use io_uring::{EnterFlags, IoUring};
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::{EfdFlags, EventFd};

/// The longest that a wait lingers for more requests. It needs Linux 6.12.
const LINGER: Duration = Duration::from_micros(150);

/// A client on the same host answers well within this, and so does one a switch away.
const MAX_SPIN: Duration = Duration::from_micros(100);

/// The most waits that go without spinning after a spin in vain.
const MAX_BACKOFF: u32 = 1024;

/// What a wait expects.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Expectation {
    #[default]
    None,
    /// About this many completions, which are worth lingering for after the first.
    Many(usize),
    /// One, sooner than a sleeping thread could be woken.
    Prompt,
}

pub struct Waiter {
    /// Before Linux 6.15, any sleep in the ring counts as I/O wait. The thread then sleeps on this
    /// instead, which the ring signals.
    signal: Option<EventFd>,
    backoff: Backoff,
}

impl Waiter {
    pub fn new(ring: &IoUring) -> io::Result<Self> {
        let signal = (!ring.params().is_feature_no_iowait()).then(|| register_signal(ring));
        Ok(Waiter { signal: signal.transpose()?, backoff: Backoff::default() })
    }

    /// Submits what is queued, and waits for up to `timeout` if nothing has completed.
    #[inline]
    pub fn wait(&mut self, ring: &mut IoUring, timeout: Option<Duration>, expected: Expectation) {
        if timeout == Some(Duration::ZERO) {
            return expect_progress(ring.submit());
        }
        if expected == Expectation::Prompt && self.backoff.allows_spin() && self.spin(ring) {
            return;
        }
        let wanted = if let Expectation::Many(count) = expected { count } else { 1 };
        match &self.signal {
            None => sleep_in_ring(ring, wanted, timeout, EnterFlags::NO_IOWAIT),
            Some(signal) => sleep_on_signal(ring, signal, wanted, timeout),
        }
    }

    /// Returns whether something has happened.
    fn spin(&mut self, ring: &mut IoUring) -> bool {
        expect_progress(ring.submit());
        if !ring.completion().is_empty() {
            return true;
        }
        let (end, queue) = (Instant::now() + MAX_SPIN, ring.submission());
        while !queue.taskrun() {
            if Instant::now() > end {
                self.backoff.note_failure();
                return false;
            }
            hint::spin_loop();
        }
        drop(queue);
        self.backoff.note_success();
        expect_progress(ring.submit());
        true
    }
}

fn register_signal(ring: &IoUring) -> io::Result<EventFd> {
    let signal = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
    ring.submitter().register_eventfd(signal.as_raw_fd())?;
    Ok(signal)
}

#[inline]
fn sleep_in_ring(ring: &IoUring, wanted: usize, timeout: Option<Duration>, flags: EnterFlags) {
    let submit = |wanted, args: SubmitArgs| {
        ring.submitter().submit_with_args_and_flags(wanted, &args, flags)
    };
    expect_progress(match timeout.map(Timespec::from) {
        Some(timeout) => {
            let linger = if wanted > 1 { LINGER.as_micros() as u32 } else { 0 };
            submit(wanted, SubmitArgs::new().min_wait_usec(linger).timespec(&timeout))
        }
        None => submit(1, SubmitArgs::new()),
    });
}

fn sleep_on_signal(ring: &mut IoUring, signal: &EventFd, wanted: usize, timeout: Option<Duration>) {
    expect_progress(ring.submit());
    if ring.completion().is_empty() {
        // Whatever comes after this read either shows in the flag or signals again.
        signal.read().ok();
        if !ring.submission().taskrun() {
            let mut watched = [PollFd::new(signal.as_fd(), PollFlags::POLLIN)];
            ppoll(&mut watched, timeout.map(Into::into), None).ok();
        }
        expect_progress(ring.submit());
    }
    // Lingering is for a contended CPU, which is not idle meanwhile.
    if (1..wanted).contains(&ring.completion().len()) {
        sleep_in_ring(ring, wanted, Some(LINGER), EnterFlags::empty());
    }
}

/// A wait may time out or be interrupted, and the kernel may be short of room for a moment.
pub fn expect_progress(entered: io::Result<usize>) {
    if let Err(error) = entered {
        let passing = [libc::ETIME, libc::EINTR, libc::EAGAIN, libc::EBUSY];
        assert!(passing.contains(&error.raw_os_error().unwrap_or(0)), "io_uring failed: {error}");
    }
}

/// Makes spins rarer while they are in vain, so that a slow client costs next to nothing.
#[derive(Default)]
struct Backoff {
    /// The waits to skip after the next failure.
    penalty: u32,
    left_to_skip: u32,
}

impl Backoff {
    #[inline]
    fn allows_spin(&mut self) -> bool {
        let allows = self.left_to_skip == 0;
        self.left_to_skip = self.left_to_skip.saturating_sub(1);
        allows
    }

    fn note_failure(&mut self) {
        self.left_to_skip = self.penalty;
        self.penalty = (4 * self.penalty + 1).min(MAX_BACKOFF);
    }

    #[inline]
    fn note_success(&mut self) {
        self.penalty /= 2;
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use io_uring::opcode::PollAdd;
    use io_uring::types::Fd;

    use super::super::{RingSize, ring};
    use super::*;

    #[test]
    fn spins_in_vain_become_rare_until_one_succeeds() {
        let mut backoff = Backoff::default();
        let mut count_spins = |outcome: fn(&mut Backoff)| {
            let mut spins = 0;
            for _ in 0..10 * MAX_BACKOFF {
                if backoff.allows_spin() {
                    outcome(&mut backoff);
                    spins += 1;
                }
            }
            spins
        };
        assert!(count_spins(Backoff::note_failure) < 20);
        assert!(count_spins(Backoff::note_success) >= 9 * MAX_BACKOFF);
    }

    #[test]
    fn a_sleep_on_the_signal_ends_at_its_timeout_or_at_a_completion() {
        // Where io_uring is denied there is nothing to test.
        let Ok(mut ring) = ring::new(RingSize::MIN) else { return };
        let signal = Some(register_signal(&ring).unwrap());
        let mut waiter = Waiter { signal, backoff: Backoff::default() };
        for expected in [Expectation::None, Expectation::Prompt] {
            let source = EventFd::new().unwrap();
            let poll = PollAdd::new(Fd(source.as_raw_fd()), libc::POLLIN as u32).build();
            // SAFETY: it points to nothing.
            unsafe { ring.submission().push(&poll).unwrap() };
            waiter.wait(&mut ring, Some(Duration::from_millis(1)), expected);
            assert!(ring.completion().is_empty());
            thread::scope(|scope| {
                scope.spawn(|| {
                    thread::sleep(Duration::from_millis(10));
                    source.write(1).unwrap();
                });
                waiter.wait(&mut ring, None, expected);
            });
            assert_eq!(ring.completion().count(), 1);
        }
    }
}
