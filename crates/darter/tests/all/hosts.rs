//! Starting under the limits and sandboxes that hosts have, and leaving nothing behind.

#![allow(unsafe_code)]

use std::fs::{self, Permissions};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{io, thread};

use io_uring::IoUring;
use nix::errno::Errno;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::Signal;
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use crate::client::bulk;
use crate::server::{Darter, on_both, wait_until};

const USUAL_LOCK_LIMIT: u64 = 8 << 20;

fn has_io_uring() -> bool {
    let ring: io::Result<IoUring> =
        IoUring::builder().setup_single_issuer().setup_defer_taskrun().build(1);
    ring.is_ok()
}

fn is_root() -> bool {
    // SAFETY: it only reads an id of the process.
    unsafe { libc::geteuid() == 0 }
}

/// Checks that it serves, and returns its back end.
fn backend_of(darter: &Darter) -> String {
    let mut client = darter.client();
    client.ok(&["MSET", "a", "1", "b", "2", "c", "3"]);
    assert_eq!(client.call(&["GET", "b"]), bulk("2"));
    client.info("multiplexing_api")
}

/// Root is exempt from `ulimit -l`, so its servers run as a user that has no other process.
fn unprivileged(resource: Resource, limit: u64) -> impl Fn(&mut Command) {
    let user = fastrand::u32(40_000..60_000);
    let limit = limit.min(getrlimit(resource).unwrap().1);
    move |command| {
        let folder = command.get_current_dir().unwrap();
        fs::set_permissions(folder, Permissions::from_mode(0o777)).unwrap();
        let confine = move || {
            setrlimit(resource, limit, limit)?;
            if is_root() {
                // SAFETY: these take only integers.
                unsafe {
                    // Its capabilities then last until exec, which may need them to reach the file.
                    let keep = libc::SECBIT_NO_SETUID_FIXUP as libc::c_ulong;
                    Errno::result(libc::prctl(libc::PR_SET_SECUREBITS, keep))?;
                    Errno::result(libc::setresuid(user, user, user))?;
                }
            }
            Ok(())
        };
        // SAFETY: it makes only system calls.
        unsafe { command.pre_exec(confine) };
    }
}

/// Runs `test` where `calls` meet `action`. A filter binds one thread, and the processes that it
/// starts.
fn filtered(calls: &[i64], action: SeccompAction, test: impl FnOnce() + Send) {
    let rules = calls.iter().map(|call| (*call, Vec::new())).collect();
    let arch = std::env::consts::ARCH.try_into().unwrap();
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, action, arch).unwrap();
    let filter = BpfProgram::try_from(filter).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| {
            seccompiler::apply_filter(&filter).unwrap();
            test();
        });
    });
}

#[test]
fn two_servers_of_64_threads_have_io_uring_under_the_usual_lock_limit() {
    let is_offered =
        has_io_uring() && getrlimit(Resource::RLIMIT_MEMLOCK).unwrap().1 >= USUAL_LOCK_LIMIT;
    let expected = if is_offered { "io_uring" } else { "epoll" };
    let prepare = unprivileged(Resource::RLIMIT_MEMLOCK, USUAL_LOCK_LIMIT);
    let start = || Darter::start_with(&["--threads", "64"], &prepare);
    // The servers of other tests may count against the same limit, until they end.
    wait_until(|| [start(), start()].iter().all(|darter| backend_of(darter) == expected));
}

#[test]
fn a_low_lock_limit_leads_to_epoll_and_advice() {
    for limit in [0, 64 << 10] {
        let darter = Darter::start_with(&[], unprivileged(Resource::RLIMIT_MEMLOCK, limit));
        assert_eq!(backend_of(&darter), "epoll");
        assert!(darter.log().contains("Raise 'ulimit -l'"));
    }
}

#[test]
fn a_failure_on_a_later_core_takes_every_core_to_epoll() {
    let prepare = unprivileged(Resource::RLIMIT_NOFILE, 100);
    let darter = Darter::start_with(&["--threads", "16"], prepare);
    assert_eq!(backend_of(&darter), "epoll");
    assert!(!has_io_uring() || darter.log().contains("cannot start core "));
}

#[test]
fn too_few_threads_for_the_executors_lead_to_epoll() {
    // The limit is on all of a user's threads, so it takes a user that has no others.
    if is_root() {
        let prepare = unprivileged(Resource::RLIMIT_NPROC, 32);
        let darter = Darter::start_with(&["--threads", "16"], prepare);
        assert_eq!(backend_of(&darter), "epoll");
        assert!(!has_io_uring() || darter.log().contains("Raise 'ulimit -u'"));
    }
}

#[test]
fn many_threads_leave_room_for_clients_under_the_usual_limit_on_files() {
    let arguments = ["--threads", "64", "--io-backend", "epoll"];
    let darter = Darter::start_with(&arguments, unprivileged(Resource::RLIMIT_NOFILE, 1024));
    assert_eq!(darter.client().info("maxclients"), "480");
}

#[test]
fn it_falls_back_to_epoll_where_a_filter_refuses_io_uring_or_kills_for_it() {
    for call in [libc::SYS_io_uring_setup, libc::SYS_io_uring_enter, libc::SYS_io_uring_register] {
        for action in [SeccompAction::Errno(libc::EPERM as u32), SeccompAction::KillProcess] {
            filtered(&[call], action, || {
                let darter = Darter::start(&[]);
                assert_eq!(backend_of(&darter), "epoll");
                assert!(darter.log().contains("using epoll"));

                let refusal = "darter: io_uring is not available";
                let mut insistent = Darter::launch(&["--io-backend", "io_uring"], |_| {}, refusal);
                assert_eq!(insistent.exit_status().code(), Some(1));
            });
        }
    }
}

#[test]
fn it_serves_where_a_filter_forbids_changing_resources() {
    // systemd's `@resources`.
    let calls = [
        libc::SYS_ioprio_set,
        libc::SYS_mbind,
        libc::SYS_migrate_pages,
        libc::SYS_move_pages,
        libc::SYS_sched_setaffinity,
        libc::SYS_sched_setattr,
        libc::SYS_sched_setparam,
        libc::SYS_sched_setscheduler,
        libc::SYS_set_mempolicy,
        libc::SYS_setpriority,
        libc::SYS_setrlimit,
    ];
    for action in [SeccompAction::Errno(libc::EPERM as u32), SeccompAction::KillProcess] {
        filtered(&calls, action, || {
            for pin in ["auto", "yes"] {
                on_both(&["--threads", "1", "--pin-cores", pin], |darter| {
                    let mut client = darter.client();
                    client.call(&["CONFIG", "SET", "maxclients", "100000"]);
                    client.ok(&["SAVE"]);
                    darter.signal(Signal::SIGTERM);
                    assert!(darter.exit_status().success());
                });
            }
        });
    }
}

#[test]
fn the_port_and_the_socket_are_free_once_the_process_has_gone() {
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        on_both(&["--unixsocket", "socket"], |darter| {
            let mut client = darter.client();
            client.ok(&["SET", "key", "value"]);
            darter.signal(signal);
            darter.child.wait().unwrap();
            // The client's connection lingers, which keeps the kernel from giving the port away.
            TcpListener::bind((Ipv4Addr::LOCALHOST, darter.port)).unwrap();
            let path = darter.path("socket");
            assert!(UnixStream::connect(&path).is_err());
            Darter::start(&["--unixsocket", path.to_str().unwrap()]);
        });
    }
}
