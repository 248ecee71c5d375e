//! How saving, rewriting and loading stand: what is due next, what is refused, and what INFO says.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::Receiver;

use darter_config::Settings;

use super::PersistenceError;
use crate::Server;
use crate::admin::info::Fields;
use crate::prelude::*;
use crate::table::Row;
use crate::write_log::Sequence;

/// The pause after a task fails before it starts again unasked, in milliseconds.
const RETRY_MS: i64 = 5000;

/// The pause before a rewrite doubles with each failure, since each leaves one more file. This
/// many doublings make it about 40 minutes.
const MOST_DOUBLINGS: u64 = 9;

/// Background work, of which one runs at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    Save,
    Rewrite,
}

/// Times are in milliseconds since the Unix epoch.
#[derive(Clone, Debug, Default)]
pub(crate) struct History {
    pub is_scheduled: bool,
    pub started_at: Option<i64>,
    /// When the last run started and ended.
    last: Option<(i64, i64)>,
    runs: u64,
    /// How many have failed since the last success.
    failures: u64,
}

impl History {
    fn has_rested(&self, pause: i64, now: i64) -> bool {
        self.failures == 0 || self.last.is_some_and(|(_, ended)| now - ended >= pause)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    pub started_at: i64,
    pub loaded_bytes: u64,
    pub total_bytes: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Status {
    /// While there is any, clients are told LOADING and nothing expires.
    pub loading: Option<Progress>,
    /// The `appendonly` setting.
    pub wants_log: bool,
    /// Whether the append-only files hold all the data. They do not until the first rewrite ends.
    pub has_log: bool,
    pub log_bytes: u64,
    /// The size of the append-only files after the last rewrite or load.
    pub log_base_bytes: u64,
    pub log_error: Option<String>,
    /// The round up to which the append-only file is synced.
    pub log_synced: Sequence,
    /// The last round, once the server is shutting down.
    pub closed_at: Option<Sequence>,
    pub(crate) save: History,
    pub(crate) rewrite: History,
    pub(super) saved_at: i64,
    saved_changes: u64,
    pub(super) keys_loaded: u64,
    pub(super) keys_expired: u64,
}

impl Status {
    /// Notes that the snapshot file holds so many changes.
    pub fn note_saved(&mut self, changes: u64, now: i64) {
        (self.saved_changes, self.saved_at) = (changes.max(self.saved_changes), now);
        self.save.failures = 0;
    }

    /// The round up to which the append-only files are synced, if they are whole and in use.
    pub(crate) fn synced_round(&self) -> Option<Sequence> {
        (self.wants_log && self.has_log).then_some(self.log_synced)
    }

    /// Whether a file may be following the write log, as one does for a while after `appendonly no`.
    pub(crate) fn may_append(&self) -> bool {
        self.wants_log || self.has_log || self.rewrite.started_at.is_some()
    }

    pub fn schedule(&mut self, task: Task) {
        self.history(task).is_scheduled = true;
    }

    pub fn end(&mut self, task: Task, outcome: Result<(), ()>, now: i64) {
        let history = self.history(task);
        history.last = history.started_at.take().map(|started| (started, now));
        history.failures = outcome.map_or(history.failures + 1, |()| 0);
    }

    /// Ends a task that neither succeeded nor failed.
    pub fn cancel(&mut self, task: Task) {
        self.history(task).started_at = None;
    }

    pub(super) fn begin(&mut self, task: Task, now: i64) {
        let history = self.history(task);
        (history.is_scheduled, history.started_at) = (false, Some(now));
        history.runs += 1;
    }

    /// A scheduled task that nothing is in the way of counts as running.
    pub(super) fn running(&self) -> Option<Task> {
        match (&self.save, &self.rewrite) {
            (History { started_at: Some(_), .. }, _) => Some(Task::Save),
            (_, History { started_at: Some(_), .. } | History { is_scheduled: true, .. }) => {
                Some(Task::Rewrite)
            }
            (History { is_scheduled: true, .. }, _) => Some(Task::Save),
            _ => None,
        }
    }

    fn history(&mut self, task: Task) -> &mut History {
        if task == Task::Save { &mut self.save } else { &mut self.rewrite }
    }

    fn due(&self, settings: &Settings, changes: u64, now: i64) -> Option<Task> {
        if self.save.started_at.is_some() || self.loading.is_some() || self.closed_at.is_some() {
            return None;
        }
        let unsaved = changes.saturating_sub(self.saved_changes);
        let seconds = u64::try_from(now - self.saved_at).unwrap_or(0) / 1000;
        let needs_save =
            settings.save.iter().any(|rule| unsaved >= rule.changes && seconds >= rule.seconds);
        let growth = (self.log_bytes * 100 / self.log_base_bytes.max(1)).saturating_sub(100);
        let is_bloated = self.log_bytes > settings.auto_aof_rewrite_min_size as u64
            && (1..=growth).contains(&(settings.auto_aof_rewrite_percentage as u64));
        let pause = RETRY_MS << self.rewrite.failures.saturating_sub(1).min(MOST_DOUBLINGS);
        let needs_rewrite = self.wants_log && (is_bloated || !self.has_log);
        self.running()
            .or((needs_save && self.save.has_rested(RETRY_MS, now)).then_some(Task::Save))
            .or((needs_rewrite && self.rewrite.has_rested(pause, now)).then_some(Task::Rewrite))
    }
}

/// A summary of the [`Status`] that costs each request one load.
#[derive(Default)]
pub struct Obstacles(AtomicU8);

impl Obstacles {
    const LOADING: u8 = 1;
    const SAVE_FAILED: u8 = 2;
    const LOG_FAILED: u8 = 4;

    #[inline]
    pub fn is_loading(&self) -> bool {
        self.has(Self::LOADING)
    }

    #[inline]
    fn has(&self, obstacles: u8) -> bool {
        self.0.load(Relaxed) & obstacles != 0
    }
}

impl Server {
    /// Reads or changes the status.
    pub fn update_persistence<R>(&self, update: impl FnOnce(&mut Status) -> R) -> R {
        let mut status = self.persistence.status.lock().expect("a panic aborts");
        let result = update(&mut status);
        let obstacles = (u8::from(status.loading.is_some()) * Obstacles::LOADING)
            | (u8::from(status.save.failures > 0) * Obstacles::SAVE_FAILED)
            | (u8::from(status.log_error.is_some()) * Obstacles::LOG_FAILED);
        // Every core reads this word, so it is left alone unless it changes.
        if self.persistence.obstacles.0.load(Relaxed) != obstacles {
            self.persistence.obstacles.0.store(obstacles, Relaxed);
        }
        result
    }

    /// Marks the task that is due, if any, as begun. [`Status::end`] must follow.
    pub fn begin_due_task(&self) -> Option<Task> {
        let (settings, changes, now) = (self.settings(), self.changes(), self.now_ms());
        self.update_persistence(|status| {
            status.due(&settings, changes, now).inspect(|task| status.begin(*task, now))
        })
    }

    /// Lets clients in. What has been loaded does not count as unsaved.
    pub fn finish_loading(&self) -> Receiver<()> {
        self.errand(|call| {
            let (changes, now) = (call.changes(), call.moment.now);
            call.core.server.update_persistence(|status| {
                status.note_saved(changes, now);
                status.loading = None;
            });
        })
    }

    fn changes(&self) -> u64 {
        self.stats.iter().map(|stats| stats.writes.get()).sum()
    }

    /// Refuses a request while data is being loaded, or a write that could not be kept.
    #[inline]
    pub(crate) fn admit_to_data(&self, row: &Row, queued: impl FnOnce() -> bool) -> Result {
        if self.persistence.obstacles.has(u8::MAX) { self.obstacle(row, queued()) } else { Ok(()) }
    }

    #[cold]
    fn obstacle(&self, row: &Row, runs_writes: bool) -> Result {
        let (obstacles, settings) = (&self.persistence.obstacles, self.settings());
        // PING fails too, so that health checks notice.
        if row.has(Write) || row.spec.name == "ping" || runs_writes {
            let stops_writes = settings.stop_writes_on_bgsave_error && !settings.save.is_empty();
            if stops_writes && obstacles.has(Obstacles::SAVE_FAILED) {
                Err(PersistenceError::CannotSave)?;
            }
            if let Some(error) = self.update_persistence(|status| status.log_error.clone()) {
                Err(PersistenceError::CannotAppend(error))?;
            }
        }
        if obstacles.is_loading() && !row.has(Loading) {
            Err(PersistenceError::Loading)?;
        }
        Ok(())
    }
}

impl Call<'_> {
    /// How many changes there have ever been. It is exact if the call holds every shard.
    pub(crate) fn changes(&self) -> u64 {
        self.core.stats().publish(&self.core.effects.tally);
        self.core.server.changes()
    }
}

/// The Persistence section of INFO.
pub fn describe(call: &mut Call, fields: &mut Fields) {
    let (status, now) = (call.core.server.update_persistence(|it| it.clone()), call.core.clock);
    let verdict = |failures: u64| if failures == 0 { "ok" } else { "err" };
    let last_seconds = |it: &History| it.last.map_or(-1, |(start, end)| (end - start) / 1000);
    let seconds = |it: &History| it.started_at.map_or(-1, |start| (now - start) / 1000);
    let (save, rewrite) = (&status.save, &status.rewrite);
    let is_rewriting = status.running() == Some(Task::Rewrite);

    fields.add("loading", u8::from(status.loading.is_some()));
    fields.add("async_loading", 0);
    fields.add("rdb_changes_since_last_save", call.changes().saturating_sub(status.saved_changes));
    fields.add("rdb_bgsave_in_progress", u8::from(status.running() == Some(Task::Save)));
    fields.add("rdb_last_save_time", status.saved_at / 1000);
    fields.add("rdb_last_bgsave_status", verdict(save.failures));
    fields.add("rdb_last_bgsave_time_sec", last_seconds(save));
    fields.add("rdb_current_bgsave_time_sec", seconds(save));
    fields.add("rdb_saves", save.runs);
    fields.add("rdb_saves_consecutive_failures", save.failures);
    fields.add("rdb_last_cow_size", 0);
    fields.add("rdb_last_load_keys_expired", status.keys_expired);
    fields.add("rdb_last_load_keys_loaded", status.keys_loaded);
    fields.add("aof_enabled", u8::from(status.wants_log));
    fields.add("aof_rewrite_in_progress", u8::from(is_rewriting));
    fields.add("aof_rewrite_scheduled", u8::from(rewrite.is_scheduled && !is_rewriting));
    fields.add("aof_last_rewrite_time_sec", last_seconds(rewrite));
    fields.add("aof_current_rewrite_time_sec", seconds(rewrite));
    fields.add("aof_last_bgrewrite_status", verdict(rewrite.failures));
    fields.add("aof_rewrites", rewrite.runs);
    fields.add("aof_rewrites_consecutive_failures", rewrite.failures);
    fields.add("aof_last_write_status", verdict(status.log_error.is_some().into()));
    fields.add("aof_last_cow_size", 0);
    if status.wants_log {
        fields.add("aof_current_size", status.log_bytes);
        fields.add("aof_base_size", status.log_base_bytes);
        fields.add("aof_pending_rewrite", u8::from(rewrite.is_scheduled && !is_rewriting));
    }
    if let Some(Progress { started_at, loaded_bytes, total_bytes }) = status.loading {
        let (done, left) = (loaded_bytes as f64, total_bytes.saturating_sub(loaded_bytes) as f64);
        let eta = (now - started_at) as f64 / 1000.0 * left / done.max(1.0);
        fields.add("loading_start_time", started_at / 1000);
        fields.add("loading_total_bytes", total_bytes);
        fields.add("loading_loaded_bytes", loaded_bytes);
        fields.add(
            "loading_loaded_perc",
            format_args!("{:.2}", 100.0 * done / (done + left).max(1.0)),
        );
        fields.add("loading_eta_seconds", if loaded_bytes == 0 { 1 } else { eta as u64 });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_save_is_due_by_its_rules_and_rests_after_a_failure() {
        let (settings, mut status) = (Settings::default(), Status::default());
        assert_eq!(status.due(&settings, 9_999, 60_000), None);
        assert_eq!(status.due(&settings, 10_000, 59_999), None);
        assert_eq!(status.due(&settings, 10_000, 60_000), Some(Task::Save));
        status.begin(Task::Save, 60_000);
        status.end(Task::Save, Err(()), 60_000);
        assert_eq!(status.due(&settings, 10_000, 59_999 + RETRY_MS), None);
        assert_eq!(status.due(&settings, 10_000, 60_000 + RETRY_MS), Some(Task::Save));
    }

    #[test]
    fn a_rewrite_is_due_once_the_log_has_doubled() {
        let due = |log_bytes, log_base_bytes| {
            let on = Status { wants_log: true, has_log: true, ..Status::default() };
            Status { log_bytes, log_base_bytes, ..on }.due(&Settings::default(), 0, 0)
        };
        assert_eq!(due(64 << 20, 1), None);
        assert_eq!(due((100 << 20) - 1, 50 << 20), None);
        assert_eq!(due(100 << 20, 50 << 20), Some(Task::Rewrite));
    }
}
