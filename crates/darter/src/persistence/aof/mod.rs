//! The append-only files: a snapshot as the base, increments of commands, and a manifest of them.
//!
//! At any moment the manifest on disk lists files that load to a prefix of the write log. A rewrite
//! starts a new increment at its snapshot, and drops the older files once the new base is durable.

mod appender;
mod increment;
mod manifest;

use std::io;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};
use std::{fs, thread};

use darter_engine::Server;
use darter_engine::persistence::{naming_aux_fields, request_snapshot};
use darter_persistence::{SnapshotRequest, checksum};
use darter_rdb::{Extras, Format, Writer};
use darter_sequencer::Sequence;
use darter_write_log::Consumer;

use self::appender::Appender;
use self::increment::Increment;
pub use self::manifest::Manifest;
use self::manifest::Part;
use crate::atomic_file::AtomicFile;

/// How long the process waits at its end for the last records. They are late only if a script was
/// abandoned, in which case its round never comes.
const CLOSING_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Aof {
    server: Arc<Server>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The manifest as it is on disk.
    manifest: Manifest,
    current: Option<Increment>,
    /// Whether the manifest lists `current`. It does not until the first rewrite has ended.
    is_listed: bool,
    /// Counts the changes of `current`. Each retires the previous increment's appender and rewrite.
    generation: u64,
    /// The round up to which `current` is written.
    written: Sequence,
    /// Why the last sync in the background failed, if it did.
    sync_error: Option<String>,
}

impl State {
    fn switch_to(&mut self, increment: Option<Increment>) {
        self.current = increment;
        self.generation += 1;
    }

    fn finish_increment(&mut self) -> io::Result<()> {
        self.current.as_mut().map_or(Ok(()), |it| it.write().and_then(|_| it.file.sync_data()))
    }

    /// Goes on in a new file. Only the last file may be torn, so the old one is finished first.
    fn rotate(&mut self) -> io::Result<Part> {
        self.finish_increment()?;
        let (manifest, part) = (&self.manifest, self.manifest.next_increment());
        let increment = Increment::create(&manifest.path(&part))?;
        if self.is_listed {
            let increments = manifest.increments.iter().chain([&part]).cloned().collect();
            self.manifest.replace(manifest.base.clone(), increments)?;
        }
        self.switch_to(Some(increment));
        Ok(part)
    }
}

impl Aof {
    pub fn start(server: Arc<Server>) -> io::Result<Arc<Self>> {
        let aof = Arc::new(Aof { server, state: Mutex::default() });
        let syncer = aof.clone();
        thread::Builder::new().name("aof-sync".into()).spawn(move || syncer.sync_each_second())?;
        Ok(aof)
    }

    /// Starts the log of an empty server, before its cores start.
    pub fn create(self: &Arc<Self>) -> io::Result<()> {
        let mut state = self.state();
        state.manifest = Manifest::read(&self.server.settings())?;
        state.manifest.create_folder()?;
        let base = state.manifest.next_base();
        let file = AtomicFile::new(&state.manifest.path(&base))?;
        let checksum = checksum(&self.server.settings());
        let extras = Extras { aux: naming_aux_fields(&self.server), ..Extras::default() };
        Writer::new(file, Format::Common, checksum, &extras)?.finish()?.commit()?;
        let increment = state.rotate()?;
        state.manifest.replace(Some(base), vec![increment])?;
        self.note_complete(&mut state);
        self.server.follow_log_from_start(Appender::new(self, |_| Ok(())).0);
        Ok(())
    }

    /// Goes on with the log that has just been loaded.
    pub fn resume(self: &Arc<Self>, manifest: Manifest) -> io::Result<()> {
        let mut state = self.state();
        state.manifest = manifest;
        self.note_complete(&mut state);
        match state.manifest.increments.last().map(|last| state.manifest.path(last)) {
            Some(last) => state.switch_to(Some(Increment::open(&last)?)),
            None => drop(state.rotate()?),
        }
        self.server.follow_log(Appender::new(self, |_| Ok(())).0);
        Ok(())
    }

    /// Writes a new base. If `appendonly` is on and nothing is being logged yet, that starts here.
    pub fn rewrite(self: &Arc<Self>) -> io::Result<()> {
        let outcome = self.try_rewrite();
        let mut state = self.state();
        if outcome.is_err() && !state.is_listed {
            self.abandon(&mut state);
        }
        outcome
    }

    fn try_rewrite(self: &Arc<Self>) -> io::Result<()> {
        let mut state = self.state();
        if state.current.is_none() {
            state.manifest = Manifest::read(&self.server.settings())?;
            state.manifest.create_folder()?;
        }
        let base = state.manifest.next_base();
        let mut file = AtomicFile::new(&state.manifest.path(&base))?;
        let is_logging =
            state.current.is_some() || self.server.persistence.update(|it| it.wants_log);
        drop(state);

        let (appender, begun) = Appender::new(self, move |state| {
            let increment = is_logging.then(|| state.rotate()).transpose()?;
            Ok((increment, state.generation))
        });
        let snapshot =
            request_snapshot(&self.server, SnapshotRequest::for_file(Some(appender))).recv();
        let mut snapshot = snapshot.map_err(io::Error::other)?;
        snapshot.add_aux("aof-base", 1);
        snapshot.write_to(&mut file)?;
        let (increment, generation) = begun.recv().map_err(io::Error::other)??;
        file.commit()?;

        let mut state = self.state();
        if state.generation != generation {
            return Err(io::Error::other("the log was stopped meanwhile"));
        }
        let obsolete = state.manifest.replace(Some(base), Vec::from_iter(increment))?;
        if is_logging {
            self.note_complete(&mut state);
            self.server
                .persistence
                .update(|it| it.log_synced = it.log_synced.max(snapshot.position));
        }
        drop(state);
        obsolete.iter().for_each(|path| drop(fs::remove_file(path)));
        Ok(())
    }

    pub fn stop_if_unwanted(self: &Arc<Self>) {
        if !self.server.persistence.update(|status| status.wants_log) && self.state().is_listed {
            self.stop();
        }
    }

    /// Finishes the log with every write so far. If `appendonly` is on, a rewrite starts another
    /// once nothing is being loaded.
    pub fn stop(self: &Arc<Self>) {
        self.stop_at(|stopper| self.server.follow_log(stopper));
    }

    /// Like [`Aof::stop`], at the round in which `join` adds the given consumer to the write log,
    /// if it does.
    pub fn stop_at<R>(self: &Arc<Self>, join: impl FnOnce(Box<dyn Consumer>) -> R) -> R {
        let aof = self.clone();
        let (appender, stopped) = Appender::new(self, move |state| {
            let outcome = state.finish_increment();
            aof.abandon(state);
            outcome
        });
        let result = join(appender);
        if let Ok(Err(error)) = stopped.recv() {
            log::warn!("Cannot finish the append-only file: {error}");
        }
        result
    }

    /// Syncs every round up to the one that shut the engine down.
    pub fn close(&self) -> io::Result<()> {
        let last = self.server.persistence.update(|status| status.closed_at).unwrap_or_default();
        let (mut position, mut moved_at) = (Sequence::default(), Instant::now());
        loop {
            let mut state = self.state();
            if std::mem::replace(&mut position, state.written) < state.written {
                moved_at = Instant::now();
            }
            if !state.is_listed || position >= last || moved_at.elapsed() > CLOSING_TIMEOUT {
                return state.finish_increment();
            }
            drop(state);
            thread::sleep(Duration::from_millis(1));
        }
    }

    fn abandon(&self, state: &mut State) {
        state.switch_to(None);
        state.is_listed = false;
        state.sync_error = None;
        self.server.persistence.update(|status| {
            status.has_log = false;
            status.log_error = None;
        });
    }

    fn note_complete(&self, state: &mut State) {
        let bytes = state.manifest.total_bytes();
        state.is_listed = true;
        self.server.persistence.update(|status| {
            status.has_log = true;
            status.log_bytes = bytes;
            status.log_base_bytes = bytes;
        });
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("a panic aborts")
    }
}
