//! Which scripts and functions take every shard, and how often, for INFO.

use std::cmp::Reverse;
use std::sync::Mutex;

use darter_telemetry::Fields;

use super::lock;

/// How many scripts are listed. Any that makes up over one in this many of the runs is among them.
const MAX_LISTED: usize = 32;

/// A function's name is cut off at this many bytes.
const MAX_NAME_BYTES: usize = 128;

/// Why a run takes every shard.
#[derive(Clone, Copy)]
pub enum Unconfined {
    /// The source does not show which keys it touches.
    Unproved,
    /// The source does, but this request has a prefix without a tag, or names a command such as KEYS.
    Untagged,
    /// Its library has variables.
    Stateful,
}

/// Only a run that holds every shard is counted, so no two cores ever count at once.
#[derive(Default)]
pub struct UnconfinedRuns(Mutex<Vec<Entry>>);

#[derive(Clone)]
struct Entry {
    kind: &'static str,
    name: Box<[u8]>,
    reason: Unconfined,
    /// Its runs since it was listed.
    calls: u64,
    /// The rank of the entry that it replaced, which is the most runs that it can have had before.
    inherited: u64,
}

impl Entry {
    fn rank(&self) -> u64 {
        self.inherited + self.calls
    }
}

impl UnconfinedRuns {
    /// `kind` is `script` with a digest for `name`, or `function`.
    pub fn count(&self, kind: &'static str, name: &[u8], reason: Unconfined) {
        let (mut entries, name) = (lock(&self.0), &name[..name.len().min(MAX_NAME_BYTES)]);
        if let Some(entry) = entries.iter_mut().find(|it| *it.name == *name && it.kind == kind) {
            entry.calls += 1;
            entry.reason = reason;
            return;
        }
        let lowest = (0..entries.len()).min_by_key(|index| entries[*index].rank());
        let replaced = lowest.filter(|_| entries.len() == MAX_LISTED);
        let inherited = replaced.map_or(0, |index| entries.swap_remove(index).rank());
        entries.push(Entry { kind, name: name.into(), reason, calls: 1, inherited });
    }

    pub fn reset(&self) {
        lock(&self.0).clear();
    }

    pub fn describe(&self, fields: &mut Fields) {
        let mut entries = lock(&self.0).clone();
        entries.sort_by_key(|entry| Reverse(entry.calls));
        for Entry { kind, name, reason, calls, .. } in entries {
            let reason = match reason {
                Unconfined::Unproved => "unproved",
                Unconfined::Untagged => "untagged",
                Unconfined::Stateful => "stateful",
            };
            fields.add(
                format_args!("unconfined_{kind}_{}", name.escape_ascii()),
                format_args!("calls={calls},reason={reason}"),
            );
        }
    }
}
