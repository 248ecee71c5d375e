//! The stream: where its bytes come from, and what it is called.

use std::mem;

use darter_base::{Platform, random_hex};
use darter_resp::Reply;
use darter_sequencer::Sequence;
use darter_store::DbIndex;
use darter_write_log::{CommandStream, Destination};

use crate::backlog::Backlog;
use crate::position::ReplicationPosition;

pub enum Source {
    /// The write log, from this round on.
    Log(Sequence, CommandStream),
    /// A primary, whose last command was for this database.
    Primary(DbIndex),
}

impl Source {
    pub fn log_from(round: Sequence) -> Self {
        Source::Log(round, CommandStream::new(Destination::Replicas))
    }
}

pub struct Stream {
    pub id: String,
    /// The stream's previous id and the offset at which that ended, so that replicas that know only
    /// the old id can resume.
    pub former: Option<(String, u64)>,
    pub backlog: Backlog,
    pub source: Source,
    /// Whether every change to the data goes into the stream. The stream is off until a server
    /// first needs it.
    pub is_on: bool,
    /// Whether a shutdown has fixed its last offset, after which not even a ping is added.
    pub is_closed: bool,
    /// The round up to which the write log has been read.
    pub through: Sequence,
    /// On a replica, the round in which the data reached the stream's offset.
    pub reached_in: Sequence,
    /// Counts the times that the stream was turned off. Each retires the stream's consumer of the
    /// write log.
    pub generation: u64,
    /// Records that are not yet a chunk.
    pub pending: Reply,
    /// Where the last request for acknowledgements ends.
    pub asked_at: Option<u64>,
    /// In milliseconds since the Unix epoch.
    pub pinged_at: i64,
    /// When a replica last needed the backlog, for `repl-backlog-ttl`.
    pub needed_at: i64,
}

impl Stream {
    pub fn new(platform: &dyn Platform) -> Self {
        Stream {
            id: random_hex(platform, ReplicationPosition::ID_LEN),
            former: None,
            backlog: Backlog::default(),
            source: Source::log_from(Sequence::default()),
            is_on: false,
            is_closed: false,
            through: Sequence::default(),
            reached_in: Sequence::default(),
            generation: 0,
            pending: Reply::default(),
            asked_at: None,
            pinged_at: 0,
            needed_at: 0,
        }
    }

    pub fn offset(&self) -> u64 {
        self.backlog.end() + self.pending.len() as u64
    }

    pub fn position(&self) -> ReplicationPosition {
        let db = if let Source::Primary(db) = self.source { db } else { DbIndex(0) };
        ReplicationPosition { id: self.id.clone(), offset: self.offset(), db }
    }

    /// Whether a replica at `offset` in the stream called `id` can resume from the backlog.
    pub fn continues(&self, id: &[u8], offset: u64) -> bool {
        let is_called = |name: &str| name.as_bytes().eq_ignore_ascii_case(id);
        let was_called = |(name, until): &(String, u64)| is_called(name) && offset <= *until;
        self.is_on
            && (is_called(&self.id) || self.former.as_ref().is_some_and(was_called))
            && self.backlog.offsets().contains(&offset)
    }

    pub fn rename(&mut self, id: String) {
        self.former = Some((mem::replace(&mut self.id, id), self.offset()));
    }

    /// Feeds the stream from the server's own writes from `round` on. The stream takes a new id,
    /// since other servers may have diverged under the old one.
    pub fn branch(&mut self, platform: &dyn Platform, round: Sequence) {
        self.rename(random_hex(platform, ReplicationPosition::ID_LEN));
        self.needed_at = platform.now_ms();
        if matches!(self.source, Source::Primary(_)) {
            self.source = Source::log_from(round);
        }
    }

    /// Turns the stream on. Unless it was on already, returns the generation for which the caller
    /// must add a consumer to the write log.
    #[must_use]
    pub fn turn_on(&mut self, now: i64) -> Option<u64> {
        if mem::replace(&mut self.is_on, true) {
            return None;
        }
        self.pinged_at = now;
        self.needed_at = now;
        Some(self.generation)
    }

    /// Turns the stream off. The data will change unrecorded, so no replica may resume under its
    /// ids.
    pub fn turn_off(&mut self, platform: &dyn Platform) {
        let (backlog, generation) = (Backlog::starting_at(self.offset()), self.generation + 1);
        *self = Stream { backlog, generation, ..Stream::new(platform) };
    }
}
