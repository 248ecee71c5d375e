//! The stream: where its bytes come from, what it is called, and the work done as it flows.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use darter_config::Settings;
use darter_resp::Reply;
use darter_resp::number::Digits;
use darter_store::DbIndex;

use super::backlog::Backlog;
use super::replica::Phase;
use super::{Bookmark, State};
use crate::call::Call;
use crate::connection::recycle;
use crate::platform::random_hex;
use crate::write_log::{Consumer, Destination, Interest, Record, Sequence, Transcript};
use crate::{Platform, Server};

const PING: &[u8] = b"*1\r\n$4\r\nPING\r\n";
const GETACK: &[u8] = b"*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n";

/// The least size of the backlog while a replica waits for its cut, in bytes. It has to span the
/// moment between the cut and the start of the replica's own buffer.
const BACKLOG_AT_CUT: usize = 32 << 20;

/// A report waits this long, so many times at most, for the offset to cover the writes before it.
const CATCH_UP: (Duration, usize) = (Duration::from_micros(100), 50);

pub enum Source {
    /// The write log, from this round on.
    Log(Sequence, Transcript),
    /// A primary, whose last command was for this database.
    Primary(DbIndex),
}

impl Source {
    pub fn log_from(round: Sequence) -> Self {
        Source::Log(round, Transcript::new(Destination::Replicas))
    }
}

pub struct Stream {
    pub id: String,
    /// The id that it had up to an offset, so that replicas of that one can go on.
    pub former: Option<(String, u64)>,
    pub backlog: Backlog,
    pub source: Source,
    /// Whether every change to the data is in it. It is off until a server first needs it.
    pub is_on: bool,
    /// Whether a shutdown has fixed its last offset, after which not even a ping is added.
    pub is_closed: bool,
    /// The round up to which the write log has been read.
    pub through: Sequence,
    /// On a replica, the round that brought the data to the stream's offset.
    pub reached_in: Sequence,
    /// Counts the times that it was turned off, each of which retires a [`Feed`].
    generation: u64,
    /// Records that are not yet a chunk.
    pending: Vec<u8>,
    /// Where the last request for acknowledgements ends.
    pub asked_at: Option<u64>,
    /// In milliseconds since the Unix epoch.
    pinged_at: i64,
    pub needed_at: i64,
}

impl Stream {
    pub fn new(platform: &dyn Platform) -> Self {
        Stream {
            id: random_hex(platform, Bookmark::ID_LEN),
            former: None,
            backlog: Backlog::default(),
            source: Source::log_from(Sequence::default()),
            is_on: false,
            is_closed: false,
            through: Sequence::default(),
            reached_in: Sequence::default(),
            generation: 0,
            pending: Vec::new(),
            asked_at: None,
            pinged_at: 0,
            needed_at: 0,
        }
    }

    pub fn offset(&self) -> u64 {
        self.backlog.end() + self.pending.len() as u64
    }

    pub fn bookmark(&self) -> Bookmark {
        let db = if let Source::Primary(db) = self.source { db } else { DbIndex(0) };
        Bookmark { id: self.id.clone(), offset: self.offset(), db }
    }

    /// Whether it has everything that a replica at `offset` in the stream called `id` lacks.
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

    /// Makes it the server's own from `round` on. It takes a new id, since others may have gone on
    /// differently under the old one.
    pub fn branch(&mut self, server: &Server, round: Sequence) {
        self.rename(random_hex(&*server.platform, Bookmark::ID_LEN));
        self.needed_at = server.now_ms();
        if matches!(self.source, Source::Primary(_)) {
            self.source = Source::log_from(round);
        }
    }

    /// Returns what has to follow the write log, unless it was on already.
    #[must_use]
    pub fn turn_on(&mut self, server: &Arc<Server>) -> Option<Box<dyn Consumer>> {
        if mem::replace(&mut self.is_on, true) {
            return None;
        }
        (self.pinged_at, self.needed_at) = (server.now_ms(), server.now_ms());
        Some(Box::new(Feed { server: server.clone(), generation: self.generation }))
    }

    /// The data will change without it, so no replica may resume under its names.
    pub fn turn_off(&mut self, platform: &dyn Platform) {
        let (backlog, generation) = (Backlog::starting_at(self.offset()), self.generation + 1);
        *self = Stream { backlog, generation, ..Stream::new(platform) };
    }
}

impl State {
    /// Adds a chunk to the stream.
    pub fn broadcast(&mut self, server: &Server, chunk: Bytes) {
        self.replicas.iter_mut().for_each(|replica| replica.feed(server, &chunk));
        self.stream.backlog.push(chunk, self.stream.through);
    }

    /// Makes a chunk of the records read so far.
    pub fn seal(&mut self, server: &Server) {
        if !self.stream.pending.is_empty() {
            let chunk = Bytes::copy_from_slice(&self.stream.pending);
            recycle(&mut self.stream.pending);
            self.broadcast(server, chunk);
        }
    }

    /// Has every replica say how far it is, unless that is the last thing they were sent.
    pub fn ask_for_acknowledgements(&mut self, server: &Server) {
        self.seal(server);
        let is_news = self.stream.asked_at != Some(self.stream.offset()) && !self.stream.is_closed;
        if is_news && self.upstream.is_none() && !self.replicas.is_empty() {
            self.broadcast(server, Bytes::from_static(GETACK));
            self.stream.asked_at = Some(self.stream.offset());
        }
    }

    /// Does what time has made due.
    fn tend(&mut self, server: &Arc<Server>, settings: &Settings, now: i64) {
        let seconds_since = |then: i64| u64::try_from(now - then).unwrap_or(0) / 1000;
        self.replicas.iter_mut().for_each(|replica| replica.supervise(server, settings, now));
        let awaits_cut = self.replicas.iter().any(|it| matches!(it.phase, Phase::AwaitingCut));
        let least = if awaits_cut { BACKLOG_AT_CUT } else { 0 };
        self.stream.backlog.trim(settings.repl_backlog_size.max(least));
        let owed = self.replicas.iter().map(|replica| replica.owed()).max().unwrap_or(0);
        server.ledger.note_replica_bytes(owed.saturating_sub(settings.repl_backlog_size));
        self.advance_failover(server, now);
        self.advance_drain(server, now);
        self.open_link();

        if self.upstream.is_some() || self.failover.is_some() || self.stream.is_closed {
            self.stream.needed_at = now;
        } else if !self.replicas.is_empty() {
            self.stream.needed_at = now;
            if seconds_since(self.stream.pinged_at) >= settings.repl_ping_replica_period {
                self.stream.pinged_at = now;
                self.broadcast(server, Bytes::from_static(PING));
            }
        } else if (1..=seconds_since(self.stream.needed_at)).contains(&settings.repl_backlog_ttl) {
            log::info!("Replication backlog freed, since no replica has needed it");
            self.stream.turn_off(&*server.platform);
        }
    }
}

/// Follows the write log for as long as the stream is on. It does so on a replica too, so that a
/// promotion takes effect in the very round that asks for it.
struct Feed {
    server: Arc<Server>,
    generation: u64,
}

impl Consumer for Feed {
    fn begin(&mut self, _: Sequence) {}

    fn accept(&mut self, record: &Record) {
        let stream = &mut self.server.replication.state().stream;
        if let Source::Log(first, transcript) = &mut stream.source
            && stream.generation == self.generation
            && record.sequence >= *first
        {
            transcript.append(record, &mut stream.pending);
        }
    }

    fn flush(&mut self, through: Sequence) -> Interest {
        let server = &self.server;
        server.update_replication(|state| {
            if state.stream.generation != self.generation {
                return Interest::Ended;
            }
            state.seal(server);
            if mem::replace(&mut state.stream.through, through) != through {
                state.stir_waits(server);
            }
            state.tend(server, &server.settings(), server.now_ms());
            Interest::Continues
        })
    }
}

/// These are for a call that holds every shard.
impl Call<'_> {
    /// Gives the reader of the write log a moment to bring the offset up to date.
    pub(super) fn await_stream(&self) {
        let (server, (pause, times)) = (&self.core.server, CATCH_UP);
        let lags = || server.write_log.has_unread() && server.replication.state().stream.is_on;
        if !self.core.standing.is_replica {
            server.write_log.wake_reader();
            (0..times).take_while(|_| lags()).for_each(|_| server.platform.sleep(pause));
        }
    }

    /// Where the data is in the stream. A primary knows that only once it has closed the stream.
    pub(crate) fn bookmark(&self) -> Option<Bookmark> {
        let stream = &self.core.server.replication.state().stream;
        let is_known = stream.is_closed || matches!(stream.source, Source::Primary(_));
        (stream.is_on && is_known).then(|| stream.bookmark())
    }

    /// Takes the data to be that of a primary at `bookmark`. Only an errand may.
    pub(super) fn adopt_stream(&mut self, bookmark: Bookmark) {
        let server = self.core.server.clone();
        let feed = server.update_replication(|state| {
            state.dismiss_replicas(&server);
            let stream = &mut state.stream;
            stream.pending.clear();
            (stream.id, stream.former, stream.asked_at) = (bookmark.id, None, None);
            stream.backlog = Backlog::starting_at(bookmark.offset);
            (stream.source, stream.reached_in) =
                (Source::Primary(bookmark.db), self.moment.sequence);
            stream.turn_on(&server)
        });
        feed.into_iter().for_each(|feed| self.follow_log(feed));
    }
}

impl Server {
    /// Goes on from `bookmark`, where the data that has just been loaded was saved: as a replica, or
    /// as a primary whose replicas may resume. Those still have the `expired` keys that the load
    /// left out.
    pub fn resume_stream(&self, bookmark: Bookmark, expired: Vec<(DbIndex, Box<[u8]>)>) {
        if bookmark.db.index() >= self.settings().databases {
            return;
        }
        self.errand(move |call| {
            call.adopt_stream(bookmark);
            let server = &call.core.server;
            let mut state = server.replication.state();
            if state.upstream.is_none() {
                state.stream.branch(server, call.moment.sequence);
                for keys in expired.chunk_by(|(db, _), (next, _)| db == next) {
                    let mut commands = Reply::default();
                    commands.bulks([b"SELECT", &*Digits::int(keys[0].0.0)]);
                    keys.iter().for_each(|(_, key)| commands.bulks([b"DEL", &**key]));
                    state.broadcast(server, Bytes::copy_from_slice(&commands.contiguous()));
                }
            }
        });
    }
}
