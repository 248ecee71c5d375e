//! Flow control in both directions, so that neither a fast sender nor a slow reader fills the memory.
//!
//! A socket is not read while its requests pile up, and requests do not run while their replies
//! pile up. Doing both at once would deadlock a client that writes a whole pipeline before it reads,
//! and would keep its writes from running. So a client that reads nothing for a while gets room for
//! its pipeline after all.

use darter_base::ConnectionId;
use darter_config::Settings;

use crate::limits::{Limit, output_limit};
use crate::schedule::Schedule;
use crate::{Connection, Connections, Phase, Session};

/// Reading stops at this many bytes of waiting requests, and starts again below the second figure.
pub(crate) const PAUSE_INPUT_AT: usize = 512 << 10;
const RESUME_INPUT_AT: usize = 128 << 10;

/// With this many bytes unsent and no limit to drop it, a client's requests wait until it reads.
const STALL_AT: usize = 8 << 20;

/// Reading stops at this many bytes of requests that wait for that reason. Most pipelines fit.
const PAUSE_STALLED_INPUT_AT: usize = 32 << 20;

/// A client whose requests wait is taken not to be reading after this many milliseconds.
const NOT_READING_AFTER_MS: i64 = 1000;

/// Its replies may then take this many bytes before its requests wait again. So may those requests
/// before it is dropped, or `client-query-buffer-limit` if that is more.
pub(crate) const MAX_UNREAD_PIPELINE: usize = 1 << 30;

#[derive(Default)]
pub(crate) struct Flow {
    /// Whether the socket should not be read, and whether it has been told so.
    pub pauses_input: bool,
    pub has_paused_input: bool,
    /// Whether its requests were found waiting for it to read.
    pub is_stalled: bool,
    reader: Reader,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Reader {
    #[default]
    Reading,
    /// Its requests have waited since this time, in milliseconds since the Unix epoch.
    Stalled(i64),
    NotReading,
}

impl Flow {
    #[inline]
    pub fn note_output_read(&mut self) {
        self.reader = Reader::Reading;
    }

    /// Whether it may still turn out not to be reading.
    pub fn is_in_doubt(&self) -> bool {
        matches!(self.reader, Reader::Stalled(_))
    }
}

impl<S: Session> Connection<S> {
    /// Finds out whether a stalled client has stopped reading, and then whether it has writes waiting.
    /// Returns whether the first is still in doubt.
    pub(crate) fn review_stall(
        &mut self,
        now: i64,
        budget: &mut usize,
        only_reads: impl Fn(&[u8]) -> bool,
    ) -> bool {
        match self.flow.reader {
            Reader::Stalled(since) if now - since < NOT_READING_AFTER_MS => true,
            Reader::Stalled(_) | Reader::NotReading => {
                self.flow.reader = Reader::NotReading;
                self.input.search_for_writes(budget, only_reads);
                false
            }
            Reader::Reading => false,
        }
    }

    /// Whether its requests wait until it has read some replies.
    #[inline]
    pub(crate) fn stalls(&mut self, settings: &Settings) -> bool {
        self.flow.is_stalled = self.unsent() >= STALL_AT && self.may_stall(settings);
        self.flow.is_stalled
    }

    #[cold]
    fn may_stall(&self, settings: &Settings) -> bool {
        // Writes have to run. Reads alone are kept as requests or as replies, whichever is smaller.
        let room = if self.input.has_writes() { MAX_UNREAD_PIPELINE } else { self.input.len() };
        let goes_on = self.flow.reader == Reader::NotReading && self.unsent() < room;
        !goes_on
            && self.phase < Phase::Closing
            && !self.session.has_work()
            && settings.maxmemory_clients.bytes(settings.maxmemory) == 0
            && output_limit(&self.session.caller().client, settings).is_some_and(|it| it.hard == 0)
    }

    /// The bytes of waiting input at which reading stops, if it may stop at all.
    fn input_threshold(&self) -> Option<usize> {
        let could_run = matches!(self.schedule, Schedule::Idle | Schedule::Ready);
        match self.flow {
            // Only reading shows that a blocked client has closed.
            _ if self.phase != Phase::Open || self.session.is_waiting() => None,
            Flow { is_stalled: true, reader: Reader::NotReading, .. } => None,
            Flow { is_stalled: true, .. } => Some(PAUSE_STALLED_INPUT_AT),
            _ if self.input.is_incomplete && could_run && self.log_holds == 0 => None,
            Flow { pauses_input: true, .. } => Some(RESUME_INPUT_AT),
            _ => Some(PAUSE_INPUT_AT),
        }
    }
}

impl<S: Session> Connections<S> {
    /// Has a connection whose requests wait looked at again by [`Connections::check`].
    #[cold]
    pub(crate) fn watch_stall(&mut self, id: ConnectionId) {
        let it = &mut self.slots[id.slot as usize];
        if it.flow.reader == Reader::Reading {
            it.flow.reader = Reader::Stalled(self.platform.now_ms());
        }
        if it.flow.is_in_doubt() || it.input.has_unsearched() {
            self.schedule_check();
        }
    }

    /// Stops or restarts the reading of a connection that has much input waiting.
    #[inline(never)]
    pub(crate) fn regulate(&mut self, id: ConnectionId) {
        let it = &mut self.slots[id.slot as usize];
        // Its input is out on loan to whoever is reading it.
        if it.schedule == Schedule::Reading {
            return;
        }
        let (waiting, limit) = (it.input.len(), self.settings.client_query_buffer_limit);
        let is_excessive = match it.flow.reader {
            _ if it.session.is_waiting() => waiting > limit,
            Reader::NotReading => waiting > limit.max(MAX_UNREAD_PIPELINE),
            _ => false,
        };
        if is_excessive {
            return self.drop_for(id, Limit::Input);
        }
        it.flow.pauses_input = it.input_threshold().is_some_and(|threshold| waiting >= threshold);
        let is_news = it.flow.pauses_input != it.flow.has_paused_input;

        if is_news {
            self.flush(id);
        }
    }
}
