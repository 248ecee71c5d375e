//! One core's figures.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::Mutex;

use crate::counter::{Counter, new_table};
use crate::declared::{COUNTERS, Counters};
use crate::histogram::Histogram;
use crate::rates::Readings;

/// The most error codes that a core counts separately, since a script can make up any number of
/// them.
const MAX_ERROR_CODES: usize = 128;

/// The longest error code, in bytes. An error that starts with a longer word counts as `ERR`.
const MAX_ERROR_CODE_BYTES: usize = 31;

#[derive(Debug, Default)]
pub struct CommandStats {
    pub calls: Counter,
    /// Refused before it ran.
    pub rejected: Counter,
    /// Ran and answered with an error.
    pub failed: Counter,
    pub nanoseconds: Counter,
    pub latencies: Histogram,
    /// Keys of requests that were split among shards.
    pub parts: Counter,
}

/// One core's statistics, on cache lines of their own. Dereferences to the declared counters.
#[derive(Debug, Default)]
#[repr(align(128))]
pub struct Stats {
    counters: Counters,
    commands: Box<[CommandStats]>,
    /// How often each error code was sent.
    errors: Mutex<BTreeMap<String, u64>>,
    pub(crate) readings: Readings,
}

impl Deref for Stats {
    type Target = Counters;

    #[inline]
    fn deref(&self) -> &Counters {
        &self.counters
    }
}

impl Stats {
    pub(crate) fn new(commands: usize) -> Self {
        Stats { commands: new_table(commands), ..Stats::default() }
    }

    #[inline]
    pub fn command(&self, id: usize) -> &CommandStats {
        &self.commands[id]
    }

    /// The commands that this core has run.
    pub fn calls(&self, read: fn(&Counter) -> u64) -> u64 {
        self.commands[1..].iter().map(|command| read(&command.calls)).sum()
    }

    /// Counts an error reply under its first word.
    #[cold]
    pub fn count_error(&self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        let end = text.iter().take(MAX_ERROR_CODE_BYTES + 1).position(|byte| *byte == b' ');
        let code = end.map_or(&b"ERR"[..], |end| &text[..end]);
        let safe = |byte: &u8| byte.is_ascii_graphic() && !b"#:".contains(byte);
        let code: String =
            code.iter().map(|it| if safe(it) { char::from(*it) } else { '_' }).collect();
        let mut errors = self.errors.lock().expect("a panic aborts");
        if errors.len() < MAX_ERROR_CODES || errors.contains_key(&code) {
            *errors.entry(code).or_default() += 1;
        }
        self.error_replies.add(1);
    }

    pub(crate) fn errors(&self) -> BTreeMap<String, u64> {
        self.errors.lock().expect("a panic aborts").clone()
    }

    /// CONFIG RESETSTAT for one core's statistics. Any core may call this.
    pub(crate) fn reset(&self) {
        for CommandStats { calls, rejected, failed, nanoseconds, latencies, .. } in &self.commands {
            latencies.buckets().iter().for_each(Counter::reset);
            [calls, rejected, failed, nanoseconds].into_iter().for_each(Counter::reset);
        }
        self.errors.lock().expect("a panic aborts").clear();
        let totals = COUNTERS.iter().filter(|counter| counter.is_resettable());
        totals.for_each(|counter| (counter.of)(self).reset());
    }
}
