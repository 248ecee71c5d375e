//! Adding to the stream and passing it on to replicas, with the periodic work that goes with that.

use std::mem;

use bytes::Bytes;
use darter_base::recycle;
use darter_config::Settings;
use darter_resp::Reply;
use darter_resp::number::Digits;
use darter_sequencer::Sequence;
use darter_store::DbIndex;
use darter_write_log::{Interest, Record};

use crate::backlog::Backlog;
use crate::events::Event;
use crate::position::ReplicationPosition;
use crate::replica::ReplicaPhase;
use crate::state::ReplicationState;
use crate::stream::Source;

const PING: &[u8] = b"*1\r\n$4\r\nPING\r\n";
const GETACK: &[u8] = b"*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n";

/// The minimum size of the backlog while a replica waits for its snapshot, in bytes. It has to span
/// the moment between the snapshot and the start of the replica's own buffer.
const BACKLOG_AT_SNAPSHOT: usize = 32 << 20;

impl ReplicationState {
    /// Adds a chunk to the stream.
    pub(crate) fn broadcast(&mut self, chunk: Bytes) {
        self.replicas.iter_mut().for_each(|replica| replica.feed(&mut self.events, &chunk));
        self.stream.backlog.push(chunk, self.stream.through);
    }

    /// Makes chunks of the records read so far.
    pub(crate) fn seal(&mut self) {
        if !self.stream.pending.is_empty() {
            let mut pending = mem::take(&mut self.stream.pending);
            pending.owned_chunks().for_each(|chunk| self.broadcast(chunk));
            recycle(&mut pending);
            self.stream.pending = pending;
        }
    }

    /// Sends REPLCONF GETACK, unless that is the last thing in the stream already.
    pub(crate) fn ask_for_acknowledgements(&mut self) {
        self.seal();
        let is_new = self.stream.asked_at != Some(self.stream.offset()) && !self.stream.is_closed;
        if is_new && self.upstream.is_none() && !self.replicas.is_empty() {
            self.broadcast(Bytes::from_static(GETACK));
            self.stream.asked_at = Some(self.stream.offset());
        }
    }

    /// Does the periodic work: timeouts, pings and trimming the backlog.
    fn tick(&mut self, settings: &Settings, now: i64) {
        let seconds_since = |then: i64| u64::try_from(now - then).unwrap_or(0) / 1000;
        self.replicas
            .iter_mut()
            .for_each(|replica| replica.supervise(&mut self.events, settings, now));
        let awaits_snapshot =
            self.replicas.iter().any(|it| matches!(it.phase, ReplicaPhase::AwaitingSnapshot));
        let min_size = if awaits_snapshot { BACKLOG_AT_SNAPSHOT } else { 0 };
        self.stream.backlog.trim(settings.repl_backlog_size.max(min_size));
        if !awaits_snapshot {
            self.stream.backlog.cut_long_front(settings.repl_backlog_size);
        }
        let owed = self.replicas.iter().map(|replica| replica.owed()).max().unwrap_or(0);
        self.events.push(Event::ReplicaBytes(owed.saturating_sub(settings.repl_backlog_size)));
        self.advance_failover(now);
        self.advance_drain(now);
        self.open_link();

        if self.upstream.is_some() || self.failover.is_some() || self.stream.is_closed {
            self.stream.needed_at = now;
        } else if !self.replicas.is_empty() {
            self.stream.needed_at = now;
            if seconds_since(self.stream.pinged_at) >= settings.repl_ping_replica_period {
                self.stream.pinged_at = now;
                self.broadcast(Bytes::from_static(PING));
            }
        } else if (1..=seconds_since(self.stream.needed_at)).contains(&settings.repl_backlog_ttl) {
            log::info!("Replication backlog freed, since no replica has needed it");
            self.stream.turn_off(&*self.platform);
        }
    }

    /// Takes in a record of the write log, for the consumer of this generation. A replica follows
    /// the log too, so that a promotion takes effect in the very round that asks for it.
    pub fn accept(&mut self, generation: u64, record: &Record) {
        if let Source::Log(first, commands) = &mut self.stream.source
            && self.stream.generation == generation
            && record.sequence >= *first
        {
            commands.append(record, &mut self.stream.pending);
        }
    }

    /// Ends a burst of records, and does the periodic work.
    pub fn flush(&mut self, generation: u64, through: Sequence, settings: &Settings) -> Interest {
        if self.stream.generation != generation {
            return Interest::Ended;
        }
        self.seal();
        if mem::replace(&mut self.stream.through, through) != through {
            self.review_waits();
        }
        self.tick(settings, self.platform.now_ms());
        Interest::Continues
    }

    /// Where the data is in the stream. A primary knows that only once it has closed the stream.
    pub fn position(&self) -> Option<ReplicationPosition> {
        let is_known = self.stream.is_closed || matches!(self.stream.source, Source::Primary(_));
        (self.stream.is_on && is_known).then(|| self.stream.position())
    }

    /// Declares that from `round` on the data matches a primary's at `position`. If the stream was
    /// off, returns the generation for which the caller must add a consumer to the write log.
    #[must_use]
    pub fn adopt_stream(&mut self, position: ReplicationPosition, round: Sequence) -> Option<u64> {
        self.disconnect_replicas();
        let stream = &mut self.stream;
        stream.pending.clear();
        stream.id = position.id;
        stream.former = None;
        stream.asked_at = None;
        stream.backlog = Backlog::starting_at(position.offset);
        stream.source = Source::Primary(position.db);
        stream.reached_in = round;
        stream.turn_on(self.platform.now_ms())
    }

    /// Has a primary continue a stream that it adopted in `round`. It sends DELs for the `expired`
    /// keys, which it skipped while loading and its replicas still have.
    pub fn resume_as_primary(&mut self, expired: &[(DbIndex, Box<[u8]>)], round: Sequence) {
        self.stream.branch(&*self.platform, round);
        for keys in expired.chunk_by(|(db, _), (next, _)| db == next) {
            let mut commands = Reply::default();
            commands.bulks([b"SELECT", &*Digits::int(keys[0].0.0)]);
            keys.iter().for_each(|(_, key)| commands.bulks([b"DEL", &**key]));
            self.broadcast(Bytes::copy_from_slice(&commands.contiguous()));
        }
    }
}
