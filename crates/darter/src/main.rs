//! Darter, a Redis-compatible server: the process around the engine.

mod atomic_file;
mod capacity;
mod cli;
mod cores;
mod executor;
mod heap;
mod host;
mod http;
mod launch;
mod lazyfree;
mod locked_memory;
mod logging;
mod migration;
mod net;
mod offload;
mod persistence;
mod placement;
mod reconfigure;
mod replication;
mod sandbox;
mod service;
mod signals;
mod system;
mod task_queues;
mod title;
mod tls;

use std::process::ExitCode;
use std::sync::Arc;
use std::thread;

use anyhow::Context;
use darter_config::Settings;
use darter_engine::new_server;

use crate::cli::Purpose;
use crate::host::Host;
use crate::http::Endpoints;
use crate::net::{Handshakes, ProxyHeaders, acceptor};
use crate::persistence::Storage;
use crate::placement::Cpus;
use crate::service::Stage;
use crate::tls::Tls;

#[global_allocator]
static ALLOCATOR: heap::Counting = heap::Counting;

fn main() -> ExitCode {
    abort_on_panic();
    heap::limit_c_arenas();
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            logging::report_failure(&error);
            ExitCode::FAILURE
        }
    }
}

fn run() -> anyhow::Result<()> {
    let (purpose, arguments) = cli::arguments();
    let darter_config::Loaded { settings, warnings } = darter_config::load(arguments)?;
    let dir = &settings.dir;
    std::env::set_current_dir(dir).with_context(|| format!("cannot use dir {}", dir.display()))?;
    service::check(&settings)?;
    let tls = Arc::new(Tls::default());
    tls.load(&settings)?;
    if purpose == Purpose::CheckConfig {
        warnings.iter().for_each(|warning| eprintln!("darter: {warning}"));
        return check(settings, tls);
    }
    logging::start(&settings)?;
    title::start(&settings);
    match &settings.config_file {
        Some(file) => log::info!("Configuration loaded from {}", file.display()),
        None => log::info!("No configuration file was given"),
    }
    log::info!("Data is kept in {}", settings.dir.display());
    warnings.iter().for_each(|warning| log::warn!("{warning}"));
    serve(settings, tls)
}

/// Builds a server, since only the engine can validate the ACL users and the renamed commands.
fn check(settings: Settings, tls: Arc<Tls>) -> anyhow::Result<()> {
    let (host, _) = Host::start(Arc::new(net::Inboxes::new(1)?), tls)?;
    new_server(settings, 1, Arc::new(host))?;
    println!("The configuration is valid.");
    Ok(())
}

fn serve(mut settings: Settings, tls: Arc<Tls>) -> anyhow::Result<()> {
    let stop_signals = signals::block()?;
    if settings.disable_thp
        && let Err(error) = nix::sys::prctl::set_thp_disable(true)
    {
        log::warn!("Cannot turn transparent huge pages off: {error}");
        settings.disable_thp = false;
    }
    let cpus = Cpus::detect(&settings);
    let threads = cpus.threads(&settings);
    capacity::fit(&mut settings, threads);
    heap::fit_spare(settings.maxmemory);
    let listeners = net::listen(&settings, threads)?;
    log_ports(&settings);
    let _pid_file = service::start(&settings)?;
    let inboxes = Arc::new(net::Inboxes::new(threads)?);
    let (host, stop) = Host::start(inboxes.clone(), tls.clone())?;
    let stopper = host.stopper();
    let server = new_server(settings, threads, Arc::new(host))?;
    logging::show_role_of(&server);
    let storage = Storage::start(&server)?;
    let origin = storage.find_data()?;
    launch::start(&server, &inboxes, listeners.cores, &cpus)?;
    acceptor::open(listeners.tls, Handshakes { tls: tls.clone(), inboxes: inboxes.clone() })?;
    acceptor::open(listeners.proxy, ProxyHeaders(inboxes))?;
    acceptor::open(listeners.http, Endpoints(server.clone()))?;
    signals::forward(stop_signals, server.clone())?;
    let (loader, loaded) = (storage.clone(), server.clone());
    thread::Builder::new().name("start-up".into()).spawn(move || {
        match origin.map_or(Ok(()), |origin| loader.load(origin)) {
            Ok(()) => {
                service::reach(Stage::Serving);
                log_readiness(&loaded.settings());
                replication::serve(loaded, &loader, &tls);
            }
            Err(error) => stopper.fail(error),
        }
    })?;

    let outcome = stop.wait();
    service::reach(Stage::Stopping);
    replication::finish(&server);
    let outcome = outcome.and(storage.close());
    drop(listeners.socket_file);
    outcome?;
    log::info!("Darter is now ready to exit");
    Ok(())
}

fn log_ports(settings: &Settings) {
    // Launchers take the port from this line of Redis's.
    log::info!("Running mode=standalone, port={}.", settings.main_port());
    let others = [
        ("TLS", settings.tls_port),
        ("the PROXY protocol", settings.proxy_protocol_port),
        ("HTTP", settings.http_port),
    ];
    for (protocol, port) in others.into_iter().filter(|(_, port)| *port != 0) {
        log::info!("Listening for {protocol} on port {port}");
    }
    if let Some(path) = &settings.unixsocket {
        log::info!("Listening on the Unix socket {}", path.display());
    }
}

/// Launchers wait for these lines, as Redis words them.
fn log_readiness(settings: &Settings) {
    let kinds = [
        ("tcp", settings.port != 0 || settings.proxy_protocol_port != 0),
        ("unix", settings.unixsocket.is_some()),
        ("tls", settings.tls_port != 0),
    ];
    for (kind, _) in kinds.into_iter().filter(|(_, is_open)| *is_open) {
        log::info!("Ready to accept connections {kind}");
    }
}

/// A broken invariant ends the process, so that no core is left dead while the others serve.
fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        logging::report_panic(panic);
        std::process::abort();
    }));
}
