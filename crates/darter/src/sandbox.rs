//! Finds out which optional system calls a seccomp filter would kill the process for.
//!
//! A filter cannot be read, so each call is tried first in a child process.

#![allow(unsafe_code)]

use std::io::{self, Read, Write};
use std::sync::OnceLock;

use nix::sched::{CpuSet, sched_setaffinity};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::wait::waitpid;
use nix::unistd::{ForkResult, Pid, fork};

/// A group of system calls that the server can do without.
#[derive(Clone, Copy)]
pub enum Calls {
    SetAffinity,
    SetLimit,
    SetPriority,
    IoUring,
}

/// Whether the process would outlive `calls`, which may still fail. The first call for each group
/// forks, so make it before the data is loaded.
pub fn survives(calls: Calls) -> bool {
    static ANSWERS: [OnceLock<bool>; 4] = [const { OnceLock::new() }; 4];
    *ANSWERS[calls as usize].get_or_init(|| !is_filtered() || try_in_child(calls).is_ok())
}

/// Makes the calling thread nicer by this much, if it may.
pub fn lower_priority(steps: i32) {
    if survives(Calls::SetPriority) {
        add_niceness(steps);
    }
}

fn add_niceness(steps: i32) {
    // SAFETY: it takes no pointer. On Linux it affects the calling thread alone.
    unsafe { libc::nice(steps) };
}

fn is_filtered() -> bool {
    // SAFETY: this only reads a flag of the thread.
    unsafe { libc::prctl(libc::PR_GET_SECCOMP) > 0 }
}

/// The answer comes through a pipe, since there is no exit status where SIGCHLD is ignored.
fn try_in_child(calls: Calls) -> io::Result<()> {
    let (mut answer, mut child_end) = io::pipe()?;
    // SAFETY: the child makes only system calls, so it needs no lock that another thread held.
    let ForkResult::Parent { child } = (unsafe { fork() })? else {
        // Being killed must leave no core dump.
        nix::sys::prctl::set_dumpable(false).ok();
        calls.make();
        child_end.write_all(&[0]).ok();
        // SAFETY: it ends the child without running anything of the parent's.
        unsafe { libc::_exit(0) }
    };
    drop(child_end);
    waitpid(child, None).ok();
    answer.read_exact(&mut [0])
}

impl Calls {
    /// Makes each call with arguments that change nothing.
    fn make(self) {
        match self {
            Calls::SetAffinity => drop(sched_setaffinity(Pid::from_raw(0), &CpuSet::new())),
            Calls::SetLimit => {
                let files = Resource::RLIMIT_NOFILE;
                getrlimit(files).and_then(|(soft, hard)| setrlimit(files, soft, hard)).ok();
            }
            Calls::SetPriority => add_niceness(0),
            Calls::IoUring => {
                use libc::{SYS_io_uring_enter, SYS_io_uring_register, SYS_io_uring_setup};
                // glommio makes the last one.
                let all = [
                    SYS_io_uring_setup,
                    SYS_io_uring_enter,
                    SYS_io_uring_register,
                    libc::SYS_membarrier,
                ];
                for call in all {
                    // SAFETY: each refuses this first argument, and every pointer is null.
                    unsafe { libc::syscall(call, -1_i64, 0_u64, 0_u64, 0_u64, 0_u64, 0_u64) };
                }
            }
        }
    }
}
