//! Darter, a Redis-compatible server: the process around the engine.

mod cli;
mod cores;
mod host;
mod logging;
mod net;
mod persistence;
mod placement;
mod signals;
mod system;

use std::process::ExitCode;
use std::sync::Arc;
use std::thread;

use anyhow::Context;
use darter_engine::Server;

use crate::host::Host;
use crate::persistence::Storage;
use crate::placement::Cpus;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    abort_on_panic();
    match serve() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("darter: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn serve() -> anyhow::Result<()> {
    let darter_config::Loaded { settings, warning } = darter_config::load(cli::arguments())?;
    let dir = &settings.dir;
    std::env::set_current_dir(dir).with_context(|| format!("cannot use dir {}", dir.display()))?;
    logging::start(&settings);
    warning.inspect(|warning| log::warn!("{warning}"));

    let stop_signals = signals::block()?;
    let cpus = Cpus::detect()?;
    let threads = cpus.threads(&settings);
    let listeners = net::listen(&settings, threads)?;
    let doors = Arc::new(net::Doors::new(threads)?);
    let (host, stop) = Host::start(doors.clone())?;
    let stopper = host.stopper();
    let server = Server::new(settings, threads, Box::new(host))?;
    let storage = Storage::start(&server)?;
    let origin = storage.survey()?;
    cores::start(&server, &doors, listeners, &cpus)?;
    signals::forward(stop_signals, server.clone())?;
    let loader = storage.clone();
    thread::Builder::new().name("start-up".into()).spawn(move || {
        match origin.map_or(Ok(()), |origin| loader.load(origin)) {
            Ok(()) => log::info!("Ready to accept connections"),
            Err(error) => stopper.fail(error),
        }
    })?;

    let outcome = stop.wait().and(storage.close());
    if let Some(path) = &server.settings().unixsocket {
        std::fs::remove_file(path).ok();
    }
    outcome.inspect(|()| log::info!("Darter is now ready to exit"))
}

/// A broken invariant ends the process, so that no core is left dead while the others serve.
fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
}
