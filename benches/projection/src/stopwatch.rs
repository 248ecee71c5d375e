//! Measures the engine in this thread's CPU time, which other processes do not add to.
//!
//! Reading that takes a system call, which is longer than many a turn. So laps are timed by the wall
//! clock, and only a long one has the time taken off for which the thread did not run.

use std::time::{Duration, Instant};

use nix::time::ClockId;

use crate::costs::Nanoseconds;

/// Another process that gets the CPU keeps it for longer than this.
const SHORTEST_ABSENCE: Duration = Duration::from_micros(50);

pub struct Stopwatch {
    /// Both clocks, as they were last read together.
    wall: Instant,
    cpu: Duration,
}

pub struct Lap {
    pub cpu: Nanoseconds,
    started: Instant,
}

impl Stopwatch {
    pub fn new() -> Stopwatch {
        Stopwatch { cpu: cpu_time(), wall: Instant::now() }
    }

    pub fn time(&mut self, work: impl FnOnce()) -> Lap {
        if self.wall.elapsed() > SHORTEST_ABSENCE {
            *self = Stopwatch::new();
        }
        let started = Instant::now();
        work();
        let mut time = started.elapsed();
        if time > SHORTEST_ABSENCE {
            let absence = self.wall.elapsed().saturating_sub(cpu_time() - self.cpu);
            time = time.saturating_sub(absence);
        }
        Lap { cpu: time.as_nanos() as u64, started }
    }
}

impl Lap {
    /// How far into the lap something happened.
    pub fn offset_of(&self, instant: Instant) -> Nanoseconds {
        self.cpu.min((instant - self.started).as_nanos() as u64)
    }
}

fn cpu_time() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().expect("the kernel has this clock").into()
}
