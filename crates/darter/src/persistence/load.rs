//! Reads snapshots and logs into the server, from files or from any stream.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use darter_engine::Server;
use darter_engine::persistence::{self, Replay, ReplayError};
use darter_persistence::{Dataset, ExpiredKeys, ShardLoader, checksum, split_by_shard};
use darter_rdb::{Batch, Reader};

/// The size of one read, and so of the commands that are replayed in one barrier task.
const READ_BYTES: usize = 128 << 10;

/// How many batches may wait for each shard's thread.
const QUEUED_BATCHES: usize = 16;

/// How often a long load says how far it is.
const REPORT_PERIOD: Duration = Duration::from_secs(2);

/// A source whose reads count toward the progress of loading.
pub struct Metered<'a, R> {
    input: R,
    server: &'a Server,
    reported_at: Instant,
}

pub fn metered<R: Read>(server: &Server, input: R) -> BufReader<Metered<'_, R>> {
    BufReader::with_capacity(READ_BYTES, Metered { input, server, reported_at: Instant::now() })
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(buffer)?;
        let progress = self.server.persistence.update(|status| {
            status.loading.as_mut()?.loaded_bytes += len as u64;
            status.loading
        });
        if let Some(progress) = progress.filter(|_| self.reported_at.elapsed() > REPORT_PERIOD) {
            self.reported_at = Instant::now();
            log::info!(
                "Loaded {} of {} MB",
                progress.loaded_bytes >> 20,
                progress.total_bytes >> 20
            );
        }
        Ok(len)
    }
}

/// Reads one RDB file and nothing beyond it.
pub fn snapshot(
    server: &Server,
    input: impl BufRead,
    if_expired: ExpiredKeys,
) -> anyhow::Result<Dataset> {
    decode_snapshot(server, input, if_expired).map_err(|mut error| {
        if server.settings().hide_user_data_from_log
            && let Some(error) = error.downcast_mut::<darter_rdb::Error>()
        {
            error.hide_key();
        }
        error
    })
}

/// Each shard's keys are decoded on a thread of its own.
fn decode_snapshot(
    server: &Server,
    input: impl BufRead,
    if_expired: ExpiredKeys,
) -> anyhow::Result<Dataset> {
    let mut reader = Reader::new(input, checksum(&server.settings()))?;
    let shards = thread::scope(|scope| {
        let (mut senders, mut workers) = (Vec::new(), Vec::new());
        for index in 0..server.shard_count() {
            let (sender, shares) = mpsc::sync_channel::<(Arc<Batch>, Vec<usize>)>(QUEUED_BATCHES);
            let mut loader = ShardLoader::new(server.settings(), if_expired, server.platform());
            let work = move || {
                shares
                    .iter()
                    .try_for_each(|(batch, keys)| loader.add(&batch, &keys))
                    .map(|()| loader)
            };
            workers.push(
                thread::Builder::new().name(format!("load-{index}")).spawn_scoped(scope, work)?,
            );
            senders.push(sender);
        }
        while let Some(batch) = reader.next_batch()?.map(Arc::new) {
            let mut shares = senders.iter().zip(split_by_shard(&batch, server.shard_count()));
            // A thread that has hung up has an error to report.
            if !shares.all(|(sender, keys)| sender.send((batch.clone(), keys)).is_ok()) {
                break;
            }
        }
        drop(senders);
        let loaders = workers.into_iter().map(|worker| worker.join().expect("a panic aborts"));
        anyhow::Ok(loaders.collect::<Result<_, _>>()?)
    })?;
    for module in reader.skipped_modules() {
        log::warn!("Skipped the records of the module '{module}', which hold no keys");
    }
    Ok(Dataset { shards, extras: reader.into_extras() })
}

pub fn snapshot_file(
    server: &Server,
    path: &Path,
    if_expired: ExpiredKeys,
) -> anyhow::Result<Dataset> {
    let read = || snapshot(server, metered(server, File::open(path)?), if_expired);
    read().with_context(|| format!("cannot load {}", path.display()))
}

pub fn install(server: &Server, dataset: Dataset) -> anyhow::Result<()> {
    persistence::install(server, dataset)
        .recv()?
        .map_err(|error| anyhow!("a function library is bad: {error}"))
}

/// Applies commands until `input` ends, or up to bytes that are no command, whose error it returns.
/// `replay` is then after the last whole command or transaction.
pub fn commands(
    server: &Server,
    mut input: impl BufRead,
    replay: &mut Replay,
) -> anyhow::Result<Option<ReplayError>> {
    let mut running = None;
    loop {
        let bytes = input.fill_buf()?;
        let (commands, damage) = match replay.feed(bytes) {
            Ok(commands) => (commands, None),
            Err(error) if error.damaged_at.is_some() => (replay.take_whole(), Some(error)),
            Err(error) => return Err(error.into()),
        };
        let len = bytes.len();
        input.consume(len);
        // One part is parsed while the last is applied.
        if let Some(outcome) = running.replace(persistence::apply(server, commands)) {
            outcome.recv()??;
        }
        if len == 0 || damage.is_some() {
            running.map(|outcome| outcome.recv()).transpose()?.transpose()?;
            return Ok(damage);
        }
    }
}
