//! Feeds the write log to the current increment, and syncs that as `appendfsync` says.

use std::fs::File;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{io, thread};

use darter_config::AppendFsync;
use darter_sequencer::Sequence;
use darter_write_log::{Consumer, Interest, Record};

use super::{Aof, State};

const SYNC_PERIOD: Duration = Duration::from_secs(1);

/// A sync that takes longer counts as delayed, as in Redis.
const MAX_PROMPT_SYNC: Duration = Duration::from_secs(2);

/// Changes the files at an exact point of the write log, and says whether that went well.
type Switch = Box<dyn FnOnce(&mut State) -> bool + Send>;

/// Appends to the increment that its [`Switch`] made current, until another increment replaces it.
pub struct Appender {
    aof: Arc<Aof>,
    switch: Option<Switch>,
    generation: Option<u64>,
}

impl Appender {
    /// Also returns a receiver for the outcome of `switch`.
    pub(super) fn new<R: Send + 'static>(
        aof: &Arc<Aof>,
        switch: impl FnOnce(&mut State) -> io::Result<R> + Send + 'static,
    ) -> (Box<Self>, Receiver<io::Result<R>>) {
        let (sender, outcome) = mpsc::channel();
        let switch = Box::new(move |state: &mut State| {
            let outcome = switch(state);
            let is_open = outcome.is_ok();
            sender.send(outcome).ok();
            is_open
        });
        (Box::new(Appender { aof: aof.clone(), switch: Some(switch), generation: None }), outcome)
    }
}

impl Consumer for Appender {
    fn holds_replies(&self) -> bool {
        true
    }

    fn begin(&mut self, _: Sequence) {
        let mut state = self.aof.state();
        let is_open = self.switch.take().is_some_and(|switch| switch(&mut state));
        self.generation = is_open.then_some(state.generation);
    }

    fn accept(&mut self, record: &Record) {
        let state = &mut *self.aof.state();
        if let Some(increment) = &mut state.current
            && self.generation == Some(state.generation)
        {
            increment.append(record);
        }
    }

    fn flush(&mut self, through: Sequence) -> Interest {
        let (state, server) = (&mut *self.aof.state(), &self.aof.server);
        let is_current = self.generation == Some(state.generation);
        let Some(increment) = state.current.as_mut().filter(|_| is_current) else {
            return Interest::Ended;
        };
        let is_strict = server.settings().appendfsync == AppendFsync::Always;
        let mut outcome = increment.write();
        if is_strict {
            outcome = outcome.and_then(|written| increment.sync().map(|()| written));
        }
        match &outcome {
            Ok(_) => state.written = through,
            // These writes have been made, and can be neither acknowledged nor taken back.
            Err(error) if is_strict && state.is_listed => {
                log::error!("Cannot write the append-only file with appendfsync always: {error}");
                std::process::exit(1);
            }
            Err(_) => {}
        }
        let error = outcome.as_ref().err().map(io::Error::to_string).or(state.sync_error.clone());
        let is_durable = is_strict && state.is_listed;
        let has_changed = server.persistence.update(|status| {
            status.log_bytes += outcome.unwrap_or(0);
            if is_durable {
                status.log_synced = through;
            }
            std::mem::replace(&mut status.log_error, error.clone()) != error
        });
        match error {
            Some(error) if has_changed => log::warn!("Cannot write the append-only file: {error}"),
            None if has_changed => log::warn!("The append-only file can be written again"),
            _ => {}
        }
        Interest::Continues
    }
}

impl Aof {
    /// Syncs on a thread of its own, so that writing goes on meanwhile.
    pub(super) fn sync_each_second(&self) {
        loop {
            let started = Instant::now();
            if self.server.settings().appendfsync == AppendFsync::Everysec {
                self.sync_in_background();
            } else {
                self.state().sync_error = None;
            }
            thread::sleep(SYNC_PERIOD.saturating_sub(started.elapsed()));
        }
    }

    fn sync_in_background(&self) {
        let mut state = self.state();
        let through = state.written;
        let is_listed = state.is_listed;
        let has_failed = state.sync_error.is_some();
        let Some(increment) = &mut state.current else { return };
        let is_due = !std::mem::replace(&mut increment.is_synced, true) || has_failed;
        let file = increment.file.clone();
        drop(state);
        let outcome = if is_due { self.sync_in_view(&file) } else { Ok(()) };
        if outcome.is_ok() && is_listed {
            self.server.persistence.update(|it| it.log_synced = it.log_synced.max(through));
        }
        self.state().sync_error = outcome.err().map(|error| error.to_string());
    }

    /// Syncs, and lets INFO see that.
    fn sync_in_view(&self, file: &File) -> io::Result<()> {
        self.server.persistence.update(|status| status.is_syncing_log = true);
        let (started, outcome) = (Instant::now(), file.sync_data());
        self.server.persistence.update(|status| {
            status.is_syncing_log = false;
            status.delayed_syncs += u64::from(started.elapsed() > MAX_PROMPT_SYNC);
        });
        outcome
    }
}
