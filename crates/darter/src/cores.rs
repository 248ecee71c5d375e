//! Starts the cores, and is the loop that each one runs.

use std::convert::Infallible;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use anyhow::{Context, anyhow};
use darter_config::IoBackend;
use darter_engine::{Engine, Next, Server, ShardId};
use glommio::{LocalExecutorBuilder, Placement};

use crate::net::{Backend, Doors, Epoll, Listener, Network, Uring};
use crate::placement::{Contention, Cpus, Pin};

/// Returns once every core is serving.
pub fn start(
    server: &Arc<Server>,
    doors: &Arc<Doors>,
    listeners: Vec<Vec<Listener>>,
    cpus: &Cpus,
) -> anyhow::Result<()> {
    let settings = server.settings();
    let backend = choose_backend(settings.io_backend)?;
    crate::system::IO_BACKEND.get_or_init(|| backend);
    let version = env!("CARGO_PKG_VERSION");
    log::info!("Darter {version}: {} threads on {}", listeners.len(), backend.name());
    for (index, listeners) in listeners.into_iter().enumerate() {
        let (id, (report, started)) = (ShardId::new(index), mpsc::channel());
        let pin = cpus.pin(&settings, id);
        let seed =
            Seed { server: server.clone(), doors: doors.clone(), id, listeners, pin, report };
        let run = if backend == IoBackend::Epoll { run_on_epoll } else { run_on_uring };
        thread::Builder::new().name(format!("core-{index}")).spawn(move || run(seed))?;
        started.recv()?.with_context(|| format!("cannot start core {index}"))?;
    }
    Ok(())
}

fn choose_backend(setting: IoBackend) -> anyhow::Result<IoBackend> {
    if setting == IoBackend::Epoll {
        return Ok(setting);
    }
    // A thread of its own, because a ring and an executor each bind themselves to one.
    let probe = thread::spawn(|| {
        Uring::probe().map_err(Into::into).and_then(|()| executor(None).map(drop))
    });
    match probe.join().expect("a panic aborts") {
        Ok(()) => Ok(IoBackend::IoUring),
        Err(error) if setting == IoBackend::Auto => {
            log::warn!("io_uring is not available ({error}); using epoll");
            Ok(IoBackend::Epoll)
        }
        Err(error) => Err(error.context("io_uring is not available")),
    }
}

fn executor(pin: Option<Pin>) -> anyhow::Result<glommio::LocalExecutor> {
    let placement = pin.map_or(Placement::Unbound, |pin| Placement::Fixed(pin.cpu));
    let builder = LocalExecutorBuilder::new(placement).io_memory(0).ring_depth(8);
    builder.make().map_err(|error| anyhow!("{error}"))
}

fn run_on_uring(seed: Seed) {
    let executor = match executor(seed.pin) {
        Ok(executor) => executor,
        Err(error) => return drop(seed.report.send(Err(error))),
    };
    // The one task waits in the ring itself, which is the only way to finish its deferred work.
    executor.run(async { seed.grow::<Uring>().map(Core::serve) });
}

fn run_on_epoll(seed: Seed) {
    seed.pin.inspect(Pin::apply);
    seed.grow::<Epoll>().map(Core::serve);
}

/// What a core starts from.
struct Seed {
    server: Arc<Server>,
    doors: Arc<Doors>,
    id: ShardId,
    listeners: Vec<Listener>,
    pin: Option<Pin>,
    report: mpsc::Sender<anyhow::Result<()>>,
}

impl Seed {
    fn grow<B: Backend>(self) -> Option<Core<B>> {
        let Seed { server, doors, id, listeners, pin, report } = self;
        let network = Network::new(server.clone(), doors, id, listeners);
        let network = network.map_err(|error| report.send(Err(error.into()))).ok()?;
        let engine = Engine::new(server, id, fastrand::u64(..));
        let contention = pin.and_then(|pin| pin.watch(engine.clock()));
        report.send(Ok(())).ok()?;
        Some(Core { engine, network, contention })
    }
}

struct Core<B> {
    engine: Engine,
    network: Network<B>,
    contention: Option<Contention>,
}

impl<B: Backend> Core<B> {
    fn serve(mut self) -> Infallible {
        loop {
            self.engine.turn(&mut self.network);
            self.engine.offer_shard();
            if let Some(contention) = &mut self.contention {
                contention.check(self.engine.clock());
                // Every wake-up takes a shared CPU from someone, so there it pays to have fewer.
                if contention.is_present() && !self.engine.awaits_peers() {
                    self.network.linger();
                }
            }
            self.network.flush(self.engine.connections());
            let patience = self.patience();
            self.network.wait(self.engine.connections(), patience);
        }
    }

    /// How long the core may sleep; `None` is until something happens. Unless that is no time at
    /// all, the other cores now know to wake it.
    fn patience(&mut self) -> Option<Duration> {
        let engine = match self.engine.next() {
            Next::Now => return Some(Duration::ZERO),
            Next::At(due) => Some(due.saturating_sub(self.engine.clock()).max(0)),
            Next::Never => None,
        };
        if self.engine.connections().has_output() || !self.engine.doze() {
            return Some(Duration::ZERO);
        }
        let engine = engine.map(|milliseconds| Duration::from_millis(milliseconds as u64));
        engine.into_iter().chain(self.network.patience()).min()
    }
}
