//! Starts the cores, all on one back end.

use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

use anyhow::{Context, anyhow, ensure};
use darter_config::IoBackend;
use darter_engine::{Engine, Server};
use darter_sequencer::ShardId;

use crate::cores::Core;
use crate::locked_memory::Budget;
use crate::net::{Backend, Epoll, Inboxes, ListenerSet, Network, Uring};
use crate::placement::{Cpus, Pin};
use crate::sandbox::{self, Calls};
use crate::{executor, heap, task_queues};

const ALLOW_IO_URING: &str = "Allow io_uring_setup, io_uring_enter, io_uring_register and \
                              membarrier in the seccomp filter, and set kernel.io_uring_disabled to 0";

/// Returns once every core is serving.
pub fn start(
    server: &Arc<Server>,
    inboxes: &Arc<Inboxes>,
    listener_sets: Vec<ListenerSet>,
    cpus: &Cpus,
) -> anyhow::Result<()> {
    let settings = server.settings();
    let plan = |(index, listeners)| {
        let (id, listeners) = (ShardId::new(index), Arc::new(listeners));
        let pin = cpus.pin(&settings, id);
        Plan { server: server.clone(), inboxes: inboxes.clone(), id, listeners, pin }
    };
    let plans: Vec<Plan> = listener_sets.into_iter().enumerate().map(plan).collect();
    let (backend, cores) = prepare(settings.io_backend, &plans)?;
    crate::system::IO_BACKEND.get_or_init(|| backend);
    let version = env!("CARGO_PKG_VERSION");
    log::info!("Darter {version}: {} threads on {}", cores.len(), backend.name());
    for core in &cores {
        core.proceed.send(())?;
    }
    for core in &cores {
        core.reports.recv()??;
    }
    Ok(())
}

/// No core serves until all have the same back end, so a failure on the last can still be undone.
fn prepare(setting: IoBackend, plans: &[Plan]) -> anyhow::Result<(IoBackend, Vec<Prepared>)> {
    if setting != IoBackend::Epoll {
        match prepare_on_uring(plans) {
            Ok(cores) => return Ok((IoBackend::IoUring, cores)),
            Err(error) if setting == IoBackend::Auto => {
                log::warn!("io_uring is not available; using epoll. Reason: {error:#}");
            }
            Err(error) => return Err(error.context("io_uring is not available")),
        }
    }
    Ok((IoBackend::Epoll, prepare_all(plans, run_on_epoll)?))
}

fn prepare_on_uring(plans: &[Plan]) -> anyhow::Result<Vec<Prepared>> {
    ensure!(sandbox::survives(Calls::IoUring), "a seccomp filter forbids it. {ALLOW_IO_URING}");
    let budget = Budget::new(plans.len());
    ensure!(budget.allows_an_executor(), "too little memory may be locked. {}", budget.remedy());
    let run = move |plan, starter: &_| run_on_uring(plan, starter, budget);
    let room = executor::check_thread_limit(plans.len()).context("cannot start enough threads");
    room.and_then(|()| prepare_all(plans, run)).map_err(|error| {
        let cause = error.downcast_ref::<io::Error>();
        let remedy = match cause.map(|it| (it.kind(), it.raw_os_error())) {
            Some((ErrorKind::OutOfMemory, _)) => &budget.remedy(),
            Some((ErrorKind::PermissionDenied, _)) => ALLOW_IO_URING,
            Some((ErrorKind::WouldBlock, _)) => "Raise 'ulimit -u' or pids.max, or lower threads",
            Some((_, Some(libc::EMFILE | libc::ENFILE))) => "Raise 'ulimit -n', or lower threads",
            _ => "It needs Linux 6.1 or later, and no seccomp filter that hides it",
        };
        anyhow!("{error:#}. {remedy}")
    })
}

/// Sets the cores up one at a time. After a failure, none is left.
fn prepare_all(
    plans: &[Plan],
    run: impl Fn(Plan, &Starter) -> io::Result<()> + Copy + Send + 'static,
) -> anyhow::Result<Vec<Prepared>> {
    let mut cores = Vec::new();
    let outcome = plans.iter().try_for_each(|plan| {
        let prepared = Prepared::spawn(plan.clone(), run).and_then(|core| {
            let report = core.reports.recv().expect("a panic aborts");
            cores.push(core);
            report
        });
        prepared.with_context(|| format!("cannot start core {}", plan.id.index()))
    });
    if outcome.is_err() {
        cores.drain(..).for_each(Prepared::cancel);
    }
    outcome.map(|()| cores)
}

fn run_on_uring(plan: Plan, starter: &Starter, budget: Budget) -> io::Result<()> {
    let waker = plan.inboxes.of(plan.id).as_fd();
    let uring = budget.retry(|| Uring::new(waker, plan.listeners.as_fd(), budget.ring))?;
    let executor = budget.retry(executor::new)?;
    if let Some(core) = plan.into_core(uring, starter) {
        executor.run(task_queues::serve(core));
    }
    Ok(())
}

fn run_on_epoll(plan: Plan, starter: &Starter) -> io::Result<()> {
    let epoll = Epoll::new(plan.inboxes.of(plan.id).as_fd(), plan.listeners.clone())?;
    if let Some(core) = plan.into_core(epoll, starter) {
        core.serve();
    }
    Ok(())
}

/// What a core starts from.
#[derive(Clone)]
struct Plan {
    server: Arc<Server>,
    inboxes: Arc<Inboxes>,
    id: ShardId,
    listeners: Arc<ListenerSet>,
    pin: Option<Pin>,
}

impl Plan {
    /// Returns `None` if the core is cancelled before it serves.
    fn into_core<B: Backend>(self, backend: B, starter: &Starter) -> Option<Core<B>> {
        starter.reports.send(Ok(())).ok();
        starter.proceed.recv().ok()?;
        let Plan { server, inboxes, id, listeners, pin } = self;
        let network = Network::new(backend, server.clone(), inboxes, id, listeners);
        let engine = Engine::new(server, id, fastrand::u64(..));
        let contention = pin.and_then(|pin| pin.watch(engine.clock()));
        // Like its stack, this is the price of a thread. Counted, it would fill a small `maxmemory`.
        heap::exempt_since(starter.heap_bytes);
        starter.reports.send(Ok(())).ok();
        Some(Core { engine, network, contention })
    }
}

/// A core's thread, which reports once when it has its back end and again when it serves.
struct Prepared {
    thread: JoinHandle<()>,
    reports: mpsc::Receiver<io::Result<()>>,
    proceed: mpsc::Sender<()>,
}

/// The core's own ends of the channels in [`Prepared`].
struct Starter {
    reports: mpsc::Sender<io::Result<()>>,
    proceed: mpsc::Receiver<()>,
    /// What the thread had on the heap when it began.
    heap_bytes: isize,
}

impl Prepared {
    fn spawn(
        plan: Plan,
        run: impl FnOnce(Plan, &Starter) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Self> {
        let ((report, reports), (proceed, permission)) = (mpsc::channel(), mpsc::channel());
        let builder = thread::Builder::new().name(format!("core-{}", plan.id.index()));
        let thread = builder.spawn(move || {
            let heap_bytes = heap::thread_bytes();
            let starter = Starter { reports: report, proceed: permission, heap_bytes };
            if let Some(pin) = plan.pin {
                pin.apply();
            }
            if let Err(error) = run(plan, &starter) {
                starter.reports.send(Err(error)).ok();
            }
        })?;
        Ok(Prepared { thread, reports, proceed })
    }

    fn cancel(self) {
        drop(self.proceed);
        self.thread.join().expect("a panic aborts");
    }
}
