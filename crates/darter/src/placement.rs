//! How many cores to run, and on which CPUs.

use std::fs::File;
use std::os::unix::fs::FileExt;

use darter_config::{PinCores, Settings};
use darter_sequencer::ShardId;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

use crate::sandbox::{self, Calls};

const THIS_THREAD: Pid = Pid::from_raw(0);

/// How often a busy core checks how long it waited for its CPU, in milliseconds.
const CHECK_EVERY_MS: i64 = 100;
/// A core unpins itself when it waits for its CPU more than one part in this many of the time.
const CONTENDED_SHARE: i64 = 10;
/// How long a core must have had a CPU to itself before it pins itself again, in milliseconds.
const REPIN_AFTER_MS: i64 = 30_000;

/// The CPUs that this process may use.
pub struct Cpus {
    allowed: CpuSet,
    /// Those that a core may be pinned to.
    numbers: Vec<usize>,
    /// How many CPUs the process can keep busy under its cgroup's quota.
    usable: usize,
}

impl Cpus {
    pub fn detect(settings: &Settings) -> Self {
        // This fails on a host with more CPUs than a set holds, and then no core is pinned.
        let allowed = sched_getaffinity(THIS_THREAD).unwrap_or_default();
        let mut numbers: Vec<_> =
            (0..CpuSet::count()).filter(|cpu| allowed.is_set(*cpu) == Ok(true)).collect();
        if settings.pin_cores != PinCores::No && !sandbox::survives(Calls::SetAffinity) {
            log::info!("The cores are not pinned: a seccomp filter forbids sched_setaffinity");
            numbers.clear();
        }
        let usable = std::thread::available_parallelism().map_or(1, usize::from);
        Cpus { allowed, numbers, usable }
    }

    pub fn threads(&self, settings: &Settings) -> usize {
        if settings.threads == 0 { self.usable.min(ShardId::MAX_COUNT) } else { settings.threads }
    }

    /// The CPU that a core starts out pinned to, if any.
    pub fn pin(&self, settings: &Settings, core: ShardId) -> Option<Pin> {
        let has_quota = self.usable < self.numbers.len();
        let is_crowded = has_quota || self.threads(settings) > self.numbers.len();
        let may_unpin = match settings.pin_cores {
            PinCores::Yes => false,
            PinCores::Auto if !is_crowded => true,
            _ => return None,
        };
        let cpu = self.numbers[core.index().checked_rem(self.numbers.len())?];
        Some(Pin { cpu, allowed: self.allowed, may_unpin })
    }
}

#[derive(Clone, Copy)]
pub struct Pin {
    cpu: usize,
    allowed: CpuSet,
    may_unpin: bool,
}

/// Pinning hurts when something else wants the same CPU. This unpins the core for as long as that
/// lasts.
pub struct Contention {
    pin: Pin,
    schedstat: File,
    checked_at: i64,
    waited_ms: i64,
    /// When the core last saw contention, if it is unpinned.
    contended_at: Option<i64>,
}

impl Pin {
    /// Pins the calling thread.
    pub fn apply(&self) {
        let mut only = CpuSet::new();
        if let Err(error) = only.set(self.cpu).and_then(|()| sched_setaffinity(THIS_THREAD, &only))
        {
            log::warn!("Cannot pin a core to CPU {}: {error}", self.cpu);
        }
    }

    /// Watches the calling thread, if `pin-cores` is `auto` and the kernel keeps the figure.
    pub fn watch(self, now: i64) -> Option<Contention> {
        let schedstat =
            File::open("/proc/thread-self/schedstat").ok().filter(|_| self.may_unpin)?;
        Some(Contention { pin: self, schedstat, checked_at: now, waited_ms: 0, contended_at: None })
    }
}

impl Contention {
    #[inline]
    pub fn check(&mut self, now: i64) {
        if now.abs_diff(self.checked_at) >= CHECK_EVERY_MS as u64 {
            self.measure(now);
        }
    }

    /// Whether the last check found contention.
    #[inline]
    pub fn is_present(&self) -> bool {
        self.contended_at == Some(self.checked_at)
    }

    fn measure(&mut self, now: i64) {
        let elapsed = now - std::mem::replace(&mut self.checked_at, now);
        let Some(total) = self.total_wait_ms() else { return };
        let waited = total - std::mem::replace(&mut self.waited_ms, total);
        if waited * CONTENDED_SHARE > elapsed {
            if self.contended_at.replace(now).is_none() {
                log::debug!("CPU {} is contended; its core lets go of it", self.pin.cpu);
                sched_setaffinity(THIS_THREAD, &self.pin.allowed).ok();
            }
        } else if self.contended_at.take_if(|then| now - *then > REPIN_AFTER_MS).is_some() {
            self.pin.apply();
        }
    }

    /// The time that this thread has spent runnable and not running.
    fn total_wait_ms(&self) -> Option<i64> {
        let mut text = [0; 96];
        let len = self.schedstat.read_at(&mut text, 0).ok()?;
        let nanoseconds: i64 =
            str::from_utf8(&text[..len]).ok()?.split(' ').nth(1)?.parse().ok()?;
        Some(nanoseconds / 1_000_000)
    }
}
