//! Finds what earlier runs have left, and loads it.

use std::fs::{self, File};
use std::io::{BufRead, Seek};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, bail, ensure};
use darter_engine::persistence::{Naming, Replay, ReplayError, finish_loading, naming_after};
use darter_engine::replication::resume_stream;
use darter_persistence::{ExpiredKeys, Progress};
use darter_replication::ReplicationPosition;
use darter_store::DbIndex;

use super::aof::Manifest;
use super::{Storage, load, position};
use crate::atomic_file;
use crate::host::now_us;

/// Where the data is.
pub enum Origin {
    Snapshot(PathBuf),
    /// The one append-only file of Redis before 7.0.
    SingleLog(PathBuf),
    Log(Manifest),
}

impl Origin {
    fn files(&self) -> Vec<PathBuf> {
        match self {
            Origin::Snapshot(path) | Origin::SingleLog(path) => vec![path.clone()],
            Origin::Log(manifest) => manifest.paths().collect(),
        }
    }
}

impl Storage {
    /// Prepares for the cores to start. If there is data, clients are told LOADING until it has
    /// been passed to [`Storage::load`].
    pub fn find_data(&self) -> anyhow::Result<Option<Origin>> {
        let (settings, now) = (self.server.settings(), now_us() / 1000);
        let existing = |name: &str| fs::exists(name).map(|exists| exists.then(|| name.into()));
        let mut origin = None;
        if settings.appendonly {
            let manifest = Manifest::read(&settings)?;
            atomic_file::remove_abandoned(manifest.folder());
            origin = match existing(&settings.appendfilename)? {
                Some(path) if manifest.awaits_single_log() => Some(Origin::SingleLog(path)),
                _ if manifest.paths().count() > 0 => Some(Origin::Log(manifest)),
                _ => None,
            };
        }
        let origin = origin.or(existing(&settings.dbfilename)?.map(Origin::Snapshot));
        let total_bytes = origin.as_ref().map(|origin| {
            origin.files().iter().filter_map(|path| path.metadata().ok()).map(|it| it.len()).sum()
        });
        if origin.is_none() && settings.appendonly {
            self.aof.create().context("cannot create the append-only file")?;
        }
        self.server.persistence.update(|status| {
            status.wants_log = settings.appendonly;
            status.note_saved(0, now);
            status.loading = total_bytes.map(|total_bytes| Progress {
                started_at: now,
                loaded_bytes: 0,
                total_bytes,
            });
        });
        Ok(origin)
    }

    pub fn load(&self, origin: Origin) -> anyhow::Result<()> {
        let (server, started, files) = (&self.server, Instant::now(), origin.files());
        let mut naming = Naming::Renamed;
        if let Origin::Snapshot(path) = &origin {
            let if_expired = if server.settings().replicaof.is_some() {
                ExpiredKeys::Keep
            } else {
                ExpiredKeys::Skip
            };
            let mut dataset = load::snapshot_file(server, path, if_expired)?;
            let resumption =
                ReplicationPosition::read(&dataset.extras).zip(dataset.take_expired_keys());
            load::install(server, dataset)
                .with_context(|| format!("cannot load {}", path.display()))?;
            if let Some((position, expired)) = resumption {
                resume_stream(server, position, expired);
            }
        } else {
            for (index, path) in files.iter().enumerate() {
                let place = FileOrder { index, count: files.len() };
                self.load_log(path, place, &mut naming)
                    .with_context(|| format!("cannot load {}", path.display()))?;
            }
        }
        if let Origin::Log(manifest) = &origin
            && let Some(position) = position::take(server, manifest)
        {
            resume_stream(server, position, Vec::new());
        }
        let source =
            if matches!(origin, Origin::Snapshot(_)) { "disk" } else { "append only file" };
        log::info!("DB loaded from {source}: {:.3} seconds", started.elapsed().as_secs_f64());
        match origin {
            // A log must keep the command names that it began with, so start a new one.
            _ if naming == Naming::Original => self.aof.rewrite(),
            Origin::Log(manifest) => self.aof.resume(manifest),
            Origin::SingleLog(path) => Manifest::adopt(&server.settings(), &path)
                .and_then(|manifest| self.aof.resume(manifest)),
            _ if server.settings().appendonly => self.aof.rewrite(),
            _ => Ok(()),
        }
        .context("cannot open the append-only file")?;
        Ok(finish_loading(server).recv()?)
    }

    /// A file of the log is a snapshot, commands, or the one and then the other.
    fn load_log(&self, path: &Path, place: FileOrder, naming: &mut Naming) -> anyhow::Result<()> {
        let (server, mut file) = (&self.server, &File::open(path)?);
        let mut input = load::metered(server, file);
        let start = input.fill_buf()?;
        if place.index == 0 && (start.starts_with(b"REDIS") || start.starts_with(b"VALKEY")) {
            let base = load::snapshot(server, &mut input, ExpiredKeys::Keep)?;
            *naming = naming_after(server, &base.extras);
            load::install(server, base)?;
        }
        let offset = file.stream_position()? - input.buffer().len() as u64;
        let mut replay = Replay::new(server.clone(), offset, DbIndex(0)).with_naming(*naming);
        let damage = load::commands(server, input, &mut replay)?;
        let (whole, len) = (replay.position().0, file.metadata()?.len());
        if whole < len {
            let tail = self.classify_tail(whole, len, damage)?;
            ensure!(
                place.index + 1 == place.count,
                "at offset {whole}: it ends in {tail}, and is not the last"
            );
            log::warn!(
                "Truncating {} at offset {whole}: its last {} bytes are {tail}",
                path.display(),
                len - whole
            );
            let file = File::options().write(true).open(path)?;
            file.set_len(whole)?;
            file.sync_all()?;
        }
        Ok(())
    }

    /// Says what the bytes from `whole` to `len` are, if the settings let them be cut off.
    fn classify_tail(
        &self,
        whole: u64,
        len: u64,
        damage: Option<ReplayError>,
    ) -> anyhow::Result<&'static str> {
        let settings = self.server.settings();
        let is_short = |from: u64| len - from < settings.aof_load_corrupt_tail_max_size;
        match damage {
            Some(error @ ReplayError { damaged_at: Some(at), .. }) if at < len => {
                ensure!(
                    is_short(at),
                    "{error}. An aof-load-corrupt-tail-max-size above {} would cut off the last \
                     {} bytes",
                    len - at,
                    len - whole
                );
                Ok("a corrupt tail")
            }
            _ if settings.aof_load_truncated || is_short(whole) => Ok("a torn write"),
            _ => bail!("at offset {whole}: it ends in mid-write, and aof-load-truncated is off"),
        }
    }
}

/// A file's place among those of the log.
struct FileOrder {
    index: usize,
    count: usize,
}
