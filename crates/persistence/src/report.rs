//! The Persistence section of INFO.

use darter_telemetry::Fields;

use crate::status::{History, Progress, Status, Task};

impl Status {
    /// `changes` counts all that have ever been made.
    pub fn describe(&self, changes: u64, now: i64, fields: &mut Fields) {
        let outcome = |failures: u64| if failures == 0 { "ok" } else { "err" };
        let last_seconds = |it: &History| it.last.map_or(-1, |(start, end)| (end - start) / 1000);
        let seconds = |it: &History| it.started_at.map_or(-1, |start| (now - start) / 1000);
        let (save, rewrite) = (&self.save, &self.rewrite);
        let is_rewriting = self.running() == Some(Task::Rewrite);

        fields.add("loading", u8::from(self.loading.is_some()));
        fields.add("async_loading", 0);
        fields.add("rdb_changes_since_last_save", self.unsaved_changes(changes));
        fields.add("rdb_bgsave_in_progress", u8::from(self.running() == Some(Task::Save)));
        fields.add("rdb_last_save_time", self.saved_at / 1000);
        fields.add("rdb_last_bgsave_status", outcome(save.failures));
        fields.add("rdb_last_bgsave_time_sec", last_seconds(save));
        fields.add("rdb_current_bgsave_time_sec", seconds(save));
        fields.add("rdb_saves", save.runs);
        fields.add("rdb_saves_consecutive_failures", save.failures);
        fields.add("rdb_last_cow_size", 0);
        fields.add("rdb_last_load_keys_expired", self.keys_expired);
        fields.add("rdb_last_load_keys_loaded", self.keys_loaded);
        fields.add("aof_enabled", u8::from(self.wants_log));
        fields.add("aof_rewrite_in_progress", u8::from(is_rewriting));
        fields.add("aof_rewrite_scheduled", u8::from(rewrite.is_scheduled && !is_rewriting));
        fields.add("aof_last_rewrite_time_sec", last_seconds(rewrite));
        fields.add("aof_current_rewrite_time_sec", seconds(rewrite));
        fields.add("aof_last_bgrewrite_status", outcome(rewrite.failures));
        fields.add("aof_rewrites", rewrite.runs);
        fields.add("aof_rewrites_consecutive_failures", rewrite.failures);
        fields.add("aof_last_write_status", outcome(self.log_error.is_some().into()));
        fields.add("aof_last_cow_size", 0);
        if self.wants_log {
            fields.add("aof_current_size", self.log_bytes);
            fields.add("aof_pending_bio_fsync", u8::from(self.is_syncing_log));
            fields.add("aof_delayed_fsync", self.delayed_syncs);
            fields.add("aof_base_size", self.log_base_bytes);
            fields.add("aof_pending_rewrite", u8::from(rewrite.is_scheduled && !is_rewriting));
        }
        if let Some(Progress { started_at, loaded_bytes, total_bytes }) = self.loading {
            let done = loaded_bytes as f64;
            let left = total_bytes.saturating_sub(loaded_bytes) as f64;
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
}
