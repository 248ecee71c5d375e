//! Where in the replication stream the append-only files end, kept beside them by a clean shutdown.
//!
//! The file has a line with the id, the offset and the selected database. A line with the name and
//! size of each file of the log follows, so that it is void once anybody has changed the log.

use std::path::PathBuf;
use std::{fs, io};

use darter_engine::Server;
use darter_engine::replication::final_position;
use darter_replication::ReplicationPosition;
use darter_store::DbIndex;

use super::aof::Manifest;
use crate::atomic_file;

/// The log must have been finished.
pub fn save(server: &Server) -> io::Result<()> {
    let is_whole =
        server.persistence.update(|it| it.wants_log && it.has_log && it.loading.is_none());
    let Some(ReplicationPosition { id, offset, db }) = final_position(server).filter(|_| is_whole)
    else {
        return Ok(());
    };
    let manifest = Manifest::read(&server.settings())?;
    let text = format!("{id} {offset} {}\n{}", db.0, describe(&manifest)?);
    atomic_file::replace_file(&path(server, &manifest), text.as_bytes())
}

/// Reads and removes it, once the log is loaded and before anything is appended.
pub fn take(server: &Server, manifest: &Manifest) -> Option<ReplicationPosition> {
    let path = path(server, manifest);
    let text = fs::read_to_string(&path).ok()?;
    fs::remove_file(&path).ok()?;
    let (head, files) = text.split_once('\n')?;
    let [id, offset, db] = head.split(' ').collect::<Vec<_>>()[..] else { return None };
    let position = ReplicationPosition {
        db: DbIndex(db.parse().ok()?),
        ..ReplicationPosition::parse(id, offset)?
    };
    (files == describe(manifest).ok()?).then_some(position)
}

fn path(server: &Server, manifest: &Manifest) -> PathBuf {
    manifest.folder().join(&server.settings().appendfilename).with_added_extension("position")
}

fn describe(manifest: &Manifest) -> io::Result<String> {
    let line = |path: PathBuf| {
        Ok(format!(
            "{} {}\n",
            path.file_name().unwrap_or_default().display(),
            path.metadata()?.len()
        ))
    };
    manifest.paths().map(line).collect()
}
