//! The status of saving, rewriting and loading, and what is due next.

use darter_config::Settings;
use darter_sequencer::Sequence;

/// The pause after a task fails before it is retried automatically, in milliseconds.
const RETRY_MS: i64 = 5000;

/// The pause before a rewrite doubles with each failure, since each leaves one more file. This
/// many doublings make it about 40 minutes.
const MAX_DOUBLINGS: u64 = 9;

/// Background work, of which one runs at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    Save,
    Rewrite,
}

/// The runs of one kind of [`Task`]. Times are in milliseconds since the Unix epoch.
#[derive(Clone, Debug, Default)]
pub(crate) struct History {
    pub is_scheduled: bool,
    pub started_at: Option<i64>,
    /// When the last run started and ended.
    pub last: Option<(i64, i64)>,
    pub runs: u64,
    /// How many have failed since the last success.
    pub failures: u64,
}

impl History {
    fn may_retry(&self, pause: i64, now: i64) -> bool {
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
    /// While this is set, clients are told LOADING and nothing expires.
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
    /// Whether another thread is syncing it now.
    pub is_syncing_log: bool,
    /// How many of those syncs have been so slow that writes went unsynced for seconds.
    pub delayed_syncs: u64,
    /// The last round, once the server is shutting down.
    pub closed_at: Option<Sequence>,
    pub(crate) save: History,
    pub(crate) rewrite: History,
    pub saved_at: i64,
    pub(crate) saved_changes: u64,
    pub keys_loaded: u64,
    pub keys_expired: u64,
}

impl Status {
    /// Notes that the snapshot file holds so many changes.
    pub fn note_saved(&mut self, changes: u64, now: i64) {
        self.saved_changes = changes.max(self.saved_changes);
        self.saved_at = now;
        self.save.failures = 0;
    }

    pub fn unsaved_changes(&self, changes: u64) -> u64 {
        changes.saturating_sub(self.saved_changes)
    }

    /// How many runs of the task have failed since its last success.
    pub fn failures(&self, task: Task) -> u64 {
        if task == Task::Save { self.save.failures } else { self.rewrite.failures }
    }

    /// The round up to which the append-only files are synced, if they are whole and in use.
    pub fn synced_round(&self) -> Option<Sequence> {
        (self.wants_log && self.has_log).then_some(self.log_synced)
    }

    /// Whether a file may be following the write log, as one does for a while after `appendonly
    /// no`.
    pub fn may_append(&self) -> bool {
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

    pub fn begin(&mut self, task: Task, now: i64) {
        let history = self.history(task);
        history.is_scheduled = false;
        history.started_at = Some(now);
        history.runs += 1;
    }

    /// The running task. A scheduled one counts as running if nothing is in its way.
    pub fn running(&self) -> Option<Task> {
        match (&self.save, &self.rewrite) {
            (History { started_at: Some(_), .. }, _) => Some(Task::Save),
            (_, History { started_at: Some(_), .. } | History { is_scheduled: true, .. }) => {
                Some(Task::Rewrite)
            }
            (History { is_scheduled: true, .. }, _) => Some(Task::Save),
            _ => None,
        }
    }

    /// Marks the task that is due, if any, as begun. [`Status::end`] must follow.
    pub fn begin_due(&mut self, settings: &Settings, changes: u64, now: i64) -> Option<Task> {
        let task = self.due(settings, changes, now)?;
        self.begin(task, now);
        Some(task)
    }

    /// Follows a change of `appendonly`.
    pub fn want_log(&mut self, is_wanted: bool) {
        self.wants_log = is_wanted;
        self.rewrite.is_scheduled = is_wanted;
    }

    fn history(&mut self, task: Task) -> &mut History {
        if task == Task::Save { &mut self.save } else { &mut self.rewrite }
    }

    fn due(&self, settings: &Settings, changes: u64, now: i64) -> Option<Task> {
        if self.save.started_at.is_some() || self.loading.is_some() || self.closed_at.is_some() {
            return None;
        }
        let unsaved = self.unsaved_changes(changes);
        let seconds = u64::try_from(now - self.saved_at).unwrap_or(0) / 1000;
        let needs_save =
            settings.save.iter().any(|rule| unsaved >= rule.changes && seconds >= rule.seconds);
        let growth = (self.log_bytes * 100 / self.log_base_bytes.max(1)).saturating_sub(100);
        let is_bloated = self.log_bytes > settings.auto_aof_rewrite_min_size as u64
            && (1..=growth).contains(&(settings.auto_aof_rewrite_percentage as u64));
        let pause = RETRY_MS << self.rewrite.failures.saturating_sub(1).min(MAX_DOUBLINGS);
        let needs_rewrite = self.wants_log && (is_bloated || !self.has_log);
        self.running()
            .or((needs_save && self.save.may_retry(RETRY_MS, now)).then_some(Task::Save))
            .or((needs_rewrite && self.rewrite.may_retry(pause, now)).then_some(Task::Rewrite))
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
