//! Takes a primary's snapshot in place of the server's data, without holding both unless asked to.

use std::io::{self, BufRead, Read};
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, anyhow, ensure};
use darter_config::DisklessLoad;
use darter_engine::replication::Loading;
use darter_persistence::{Dataset, ExpiredKeys, checksum};
use darter_rdb::Reader;
use darter_replication::{LinkState, ReplicationPosition};

use super::link::{Follower, Input, read_line};
use super::tee::Tee;
use crate::atomic_file::AtomicFile;
use crate::host::now_us;
use crate::persistence::load;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Method {
    /// Loads from the socket beside the old data, which is replaced only if all of the new is good.
    Beside,
    /// Serves the old data until the whole snapshot is in a file, and then drops it and loads the file.
    ThroughFile,
    /// Drops the old data, and loads from the socket.
    FlushFirst,
}

/// A snapshot's end is told either by its length or by a mark that follows it.
struct Framing {
    mark: String,
    total: Option<u64>,
}

impl Framing {
    fn read(input: &mut Input) -> anyhow::Result<Self> {
        let header = read_line(input)?;
        if let Some(mark) = header.strip_prefix("$EOF:") {
            return Ok(Framing { mark: mark.into(), total: None });
        }
        let total = header.strip_prefix('$').and_then(|len| len.parse().ok());
        let total = total.with_context(|| format!("it sent {header} for a snapshot"))?;
        Ok(Framing { mark: String::new(), total: Some(total) })
    }

    /// Has `read` take the snapshot from the socket. Also returns `copy`, filled with all of it.
    fn receive<R>(
        &self,
        input: &mut Input,
        copy: Option<io::Result<AtomicFile>>,
        read: impl FnOnce(&mut dyn BufRead) -> anyhow::Result<R>,
    ) -> anyhow::Result<(R, Option<io::Result<AtomicFile>>)> {
        input.get_mut().snapshot = Some((input.buffer().len() as u64, self.total));
        let mut snapshot = input.take(self.total.unwrap_or(u64::MAX));
        let mut tee = Tee::new(&mut snapshot, copy);
        let outcome = read(&mut tee)?;
        let copy = tee.into_file();
        let mut end = vec![0; self.mark.len()];
        snapshot.read_exact(&mut end)?;
        let is_whole =
            end == self.mark.as_bytes() && (self.total.is_none() || snapshot.limit() == 0);
        ensure!(is_whole, "the snapshot does not end where it should");
        input.get_mut().snapshot = None;
        Ok((outcome, copy))
    }
}

impl Follower {
    pub(super) fn take_snapshot(
        &self,
        input: &mut Input,
        position: ReplicationPosition,
    ) -> anyhow::Result<()> {
        let (link, server) = (&self.link, &self.link.server);
        log::info!("Full resync from master: {}:{}", position.id, position.offset);
        link.set_state(LinkState::Sync { read: 0, total: None, read_at: now_us() / 1000 });
        let framing = Framing::read(input)?;
        let (mut method, is_kept) = self.plan();
        let path = PathBuf::from(&server.settings().dbfilename);
        let copy = (is_kept || method == Method::ThroughFile).then(|| AtomicFile::new(&path));
        if method == Method::ThroughFile
            && (self.lacks_disk.swap(false, Relaxed) || matches!(copy, Some(Err(_))))
        {
            log::warn!(
                "The snapshot cannot be written to a file, so the old data is dropped first"
            );
            method = Method::FlushFirst;
        }

        if method == Method::ThroughFile {
            let ((), copy) = framing.receive(input, copy, |snapshot| self.check(snapshot))?;
            let file = copy.expect("it was asked for").inspect_err(|_| {
                self.lacks_disk.store(true, Relaxed);
            });
            let file = file.context("cannot write the snapshot to a file")?;
            return input
                .get_mut()
                .keep_alive_during(|| self.load_file(file, position, is_kept))?;
        }
        let discard = || self.discard_data(framing.total.unwrap_or(0));
        let loading = match method {
            Method::FlushFirst => Some(input.get_mut().keep_alive_during(discard)??),
            _ => None,
        };
        let decode =
            |snapshot: &mut dyn BufRead| load::snapshot(server, snapshot, ExpiredKeys::Keep);
        let (dataset, copy) = framing.receive(input, copy.filter(|_| is_kept), decode)?;
        input.get_mut().keep_alive_during(|| self.install(dataset, position, copy, loading))?
    }

    /// Also says whether to keep the snapshot as the RDB file, as Redis would.
    fn plan(&self) -> (Method, bool) {
        let (settings, is_empty) = (self.link.server.settings(), self.link.has_no_keys());
        let (method, is_diskless) = match settings.repl_diskless_load {
            DisklessLoad::Disabled => (Method::ThroughFile, false),
            DisklessLoad::OnEmptyDb => (Method::ThroughFile, is_empty),
            DisklessLoad::Swapdb => (Method::Beside, true),
            DisklessLoad::Flushdb | DisklessLoad::FlushBeforeLoad => (Method::FlushFirst, true),
        };
        let persists = settings.appendonly || !settings.save.is_empty();
        let is_kept = !is_diskless && (persists || !settings.rdb_del_sync_files);
        (if is_empty { Method::Beside } else { method }, is_kept)
    }

    /// Reads a snapshot to its end, so that one that is cut short or damaged costs no data.
    fn check(&self, snapshot: &mut dyn BufRead) -> anyhow::Result<()> {
        let mut reader = Reader::new(snapshot, checksum(&self.link.server.settings()))?;
        while reader.next_batch()?.is_some() {}
        Ok(())
    }

    fn load_file(
        &self,
        file: AtomicFile,
        position: ReplicationPosition,
        is_kept: bool,
    ) -> anyhow::Result<()> {
        let (server, snapshot) = (&self.link.server, file.reopen()?);
        let loading = self.discard_data(snapshot.metadata()?.len())?;
        let dataset = load::snapshot(server, load::metered(server, snapshot), ExpiredKeys::Keep)?;
        self.install(dataset, position, is_kept.then_some(Ok(file)), Some(loading))
    }

    fn discard_data(&self, snapshot_bytes: u64) -> anyhow::Result<Loading> {
        log::info!("MASTER <-> REPLICA sync: Flushing old data");
        let loading = Loading::begin(&self.link.server, snapshot_bytes);
        let discard = |follower| self.link.discard_data(follower);
        self.storage.restart_log(discard).map_err(|error| anyhow!(error))?;
        Ok(loading)
    }

    fn install(
        &self,
        dataset: Dataset,
        position: ReplicationPosition,
        copy: Option<io::Result<AtomicFile>>,
        loading: Option<Loading>,
    ) -> anyhow::Result<()> {
        let Follower { link, storage, .. } = self;
        let changes = storage
            .restart_log(|follower| link.replace_data(dataset, position, follower))
            .map_err(|error| anyhow!(error))?;
        drop(loading);
        if let Some(Err(error)) = copy.map(|file| storage.commit_snapshot(file?, changes)) {
            log::warn!("Cannot keep the primary's snapshot on disk: {error}");
        }
        Ok(())
    }
}
