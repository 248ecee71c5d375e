//! The files and threads behind the engine's persistence. See docs/persistence.md.

mod aof;
pub mod load;
mod position;
mod startup;

use std::path::Path;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{io, thread};

use anyhow::Context;
use darter_engine::Server;
use darter_engine::persistence::request_snapshot;
use darter_persistence::{Dataset, Disk, ExpiredKeys, FrozenData, Snapshot, SnapshotRequest, Task};
use darter_write_log::{Consumer, Runner};

use self::aof::Aof;
use crate::atomic_file::{self, AtomicFile};
use crate::host::now_us;

/// How often the `save` rules and the growth of the log are checked.
const SUPERVISION_PERIOD: Duration = Duration::from_secs(1);

/// How often the write log's consumers are flushed while nothing is written.
const LOG_TICK: Duration = Duration::from_millis(200);

/// How long records accumulate if no reply waits for them. Cores do not have to wake the reader
/// then.
const LOG_BATCH_DELAY: Duration = Duration::from_micros(500);

/// How long the cores get to send their last replies.
const LAST_REPLIES: Duration = Duration::from_millis(30);

enum Event {
    Wake,
    Save(Snapshot),
}

pub struct Storage {
    server: Arc<Server>,
    aof: Arc<Aof>,
    events: Sender<Event>,
    /// The changes up to the last save or FLUSHALL. A slower save of older data must undo neither.
    saved_changes: Mutex<u64>,
}

impl Storage {
    /// Starts the background threads. No core may have started yet.
    pub fn start(server: &Arc<Server>) -> io::Result<Arc<Storage>> {
        let (events, inbox) = mpsc::channel();
        let aof = Aof::start(server.clone())?;
        let saved_changes = Mutex::default();
        let storage = Arc::new(Storage { server: server.clone(), aof, events, saved_changes });
        server.persistence.attach_disk(Box::new(Handle(storage.clone())));
        let (reader, supervisor) = (server.clone(), storage.clone());
        thread::Builder::new().name("write-log".into()).spawn(move || read_log(&reader))?;
        thread::Builder::new()
            .name("persistence".into())
            .spawn(move || supervisor.supervise(inbox))?;
        Ok(storage)
    }

    /// Finishes the files, after the engine has shut down.
    pub fn close(&self) -> anyhow::Result<()> {
        self.server.persistence.snapshots.cancel();
        let outcome = self.aof.close().context("cannot finish the append-only file");
        if outcome.is_ok()
            && let Err(error) = position::save(&self.server)
        {
            log::warn!("Cannot save the replication position: {error}");
        }
        thread::sleep(LAST_REPLIES);
        atomic_file::remove_all();
        outcome
    }

    /// Has the append-only files written afresh once `replace` has replaced the data. `replace`
    /// must give the consumer the write log from that very round on, so that no later write joins
    /// the old data.
    pub fn restart_log<T, E>(
        &self,
        replace: impl FnOnce(Box<dyn Consumer>) -> Result<T, E>,
    ) -> Result<T, E> {
        let result = self.aof.stop_at(replace)?;
        self.server.persistence.update(|status| {
            if status.wants_log {
                status.schedule(Task::Rewrite);
            }
        });
        self.events.send(Event::Wake).ok();
        Ok(result)
    }

    fn supervise(&self, inbox: Receiver<Event>) {
        loop {
            if let Ok(Event::Save(snapshot)) = inbox.recv_timeout(SUPERVISION_PERIOD) {
                self.run_task(Task::Save, || self.save_snapshot(snapshot));
            }
            self.aof.stop_if_unwanted();
            while let Some(task) = self.begin_due_task() {
                self.run_task(task, || match task {
                    Task::Save => {
                        let snapshot =
                            request_snapshot(&self.server, SnapshotRequest::for_file(None)).recv();
                        self.save_snapshot(snapshot.map_err(io::Error::other)?)
                    }
                    Task::Rewrite => self.aof.rewrite(),
                });
                self.aof.stop_if_unwanted();
            }
        }
    }

    fn begin_due_task(&self) -> Option<Task> {
        let (settings, changes) = (self.server.settings(), self.server.changes());
        self.server
            .persistence
            .update(|status| status.begin_due(&settings, changes, now_us() / 1000))
    }

    fn run_task(&self, task: Task, work: impl FnOnce() -> io::Result<()>) {
        let name = if task == Task::Save { "Background saving" } else { "Background AOF rewrite" };
        log::info!("{name} started");
        let started = Instant::now();
        let outcome = work();
        if outcome.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::Interrupted) {
            log::info!("{name} cancelled");
            return self.server.persistence.update(|status| status.cancel(task));
        }
        match &outcome {
            Ok(()) => log::info!("{name} terminated with success in {:.3?}", started.elapsed()),
            Err(error) => log::warn!("{name} error: {error}"),
        }
        let outcome = outcome.map_err(drop);
        self.server.persistence.update(|status| status.end(task, outcome, now_us() / 1000));
    }

    fn save_snapshot(&self, snapshot: Snapshot) -> io::Result<()> {
        let mut file = AtomicFile::new(Path::new(&self.server.settings().dbfilename))?;
        snapshot.write_to(&mut file)?;
        self.commit_snapshot(file, snapshot.changes)
    }

    /// Makes `file`, which holds `changes` changes, the snapshot file, unless the present one is
    /// newer.
    pub fn commit_snapshot(&self, file: AtomicFile, changes: u64) -> io::Result<()> {
        file.sync()?;
        let mut newest = self.saved_changes.lock().expect("a panic aborts");
        if *newest <= changes {
            file.commit()?;
            *newest = changes;
            self.server.persistence.update(|status| status.note_saved(changes, now_us() / 1000));
        }
        Ok(())
    }
}

fn read_log(server: &Server) {
    loop {
        server.write_log.wait(LOG_TICK);
        server.flush_log(Runner::Background);
        if !server.write_log.awaits_reader(&server.settings()) {
            thread::sleep(LOG_BATCH_DELAY);
        }
    }
}

struct Handle(Arc<Storage>);

impl Disk for Handle {
    fn save(&self, data: FrozenData) -> io::Result<()> {
        let name = &self.0.server.settings().dbfilename;
        let save = || {
            let (mut file, changes) = (AtomicFile::new(Path::new(name))?, data.changes);
            data.write_to(&mut file)?;
            let mut newest = self.0.saved_changes.lock().expect("a panic aborts");
            file.commit().map(|()| *newest = changes)
        };
        let outcome = save();
        match &outcome {
            Ok(()) => log::info!("DB saved on disk"),
            Err(error) => log::warn!("Cannot save {name}: {error}"),
        }
        outcome
    }

    fn load(&self) -> io::Result<Dataset> {
        let server = &self.0.server;
        load::snapshot_file(server, Path::new(&server.settings().dbfilename), ExpiredKeys::Skip)
            .inspect_err(|error| log::warn!("{error:#}"))
            .map_err(io::Error::other)
    }

    fn save_in_background(&self, snapshot: Snapshot) {
        self.0.events.send(Event::Save(snapshot)).ok();
    }

    fn discard_saves_before(&self, changes: u64) {
        *self.0.saved_changes.lock().expect("a panic aborts") = changes;
    }

    fn wake(&self) {
        self.0.events.send(Event::Wake).ok();
    }
}
