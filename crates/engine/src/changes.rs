//! Tells everyone concerned what a command changed.

use std::mem;

use darter_commands::keyspace::{Change, ChangeKind, Event};

use crate::call::Call;
use crate::replication::LocalDeadlines;

impl Call<'_> {
    #[inline(never)]
    pub fn spread_changes(&mut self) {
        let mut changes = mem::take(&mut self.core.effects.changes);
        changes.iter().for_each(|change| self.spread(change));
        if self.core.standing.is_replica {
            changes.iter().for_each(|it| LocalDeadlines::observe(self.held, it, self.overdue));
        }
        changes.clear();
        self.core.effects.changes = changes;
    }

    fn spread(&mut self, Change { db, key, kind }: Change) {
        match kind {
            ChangeKind::Modified(event) => {
                self.held.audience_of(key).watchers.modified(db, key, event);
                self.invalidate_key(key, event);
                self.notify(db, key, event);
                self.stir(db, key);
            }
            ChangeKind::Announced(event) => {
                self.notify(db, key, event);
                if event == Event::GROUP_DESTROYED {
                    self.stir(db, key);
                }
            }
            ChangeKind::Flushed => {
                self.invalidate_everything();
                self.break_watches(db);
                self.stir_all(db);
            }
            ChangeKind::Swapped(other) => {
                for db in [db, other] {
                    self.break_watches(db);
                    self.stir_all(db);
                }
            }
        }
    }
}
