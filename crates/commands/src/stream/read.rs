//! Following streams, alone or as a member of a group, and waiting for their entries.

use darter_resp::Request;
use darter_store::Stream;
use darter_store::stream::{Delivery, Entry, Id, Log};

use super::delivery::{ConsumerAccess, ConsumerRef};
use super::error::{StreamError, no_key_or_group};
use super::read_options::{ReadOptions, Reader, find_keys, streams_from};
use super::{id, reply_entries, reply_entry, reply_fields};
use crate::keyspace::Wait;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("xread", -4)
        .flags(&[ReadOnly, Blocking, MovableKeys])
        .acl(&[Category::Stream])
        .keys(&[streams_from(1)])
        .finds_keys(find_keys)
        .docs(
            "5.0.0",
            "[COUNT count] [BLOCK milliseconds] STREAMS key [key ...] id [id ...]",
            "Reads the entries that follow an ID in each of several streams, or waits for some.",
        )
        .runs(xread),
    Spec::new("xreadgroup", -7)
        .flags(&[Write, Blocking, MovableKeys])
        .acl(&[Category::Stream])
        .keys(&[streams_from(4)])
        .finds_keys(find_keys)
        .docs(
            "5.0.0",
            "GROUP group consumer [COUNT count] [BLOCK milliseconds] [CLAIM min-idle-time] \
             [NOACK] STREAMS key [key ...] id [id ...]",
            "Gives a consumer its group's next entries, or its own pending ones, or waits.",
        )
        .runs(xreadgroup),
];

/// What XREADGROUP's `>` stands for, as in Redis.
const UNDELIVERED: Id = Id::MAX;

fn xread(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let options = ReadOptions::parse(args, Reader::Anyone, db.now())?;
    let streams = options.keys.zip(options.ids);
    let positions = streams
        .clone()
        .map(|(key, id)| position(db.read::<Stream>(key)?.map(|stream| &stream.log), id));
    let positions = positions.collect::<Result<Vec<_>>>()?;
    let served = reply_streams(reply, options.keys.zip(&positions), |key, position, reply| {
        let Some(stream) = db.read::<Stream>(key)? else { return Ok(false) };
        let mut entries = stream.log.after(*position).take(options.count).peekable();
        let has_any = entries.peek().is_some();
        reply_entries(reply, entries);
        Ok(has_any)
    })?;
    if let (false, Some(until)) = (served, options.block) {
        // When the command is retried, `$` must still mean the ID that is last at this moment.
        let before_ids = args.take(args.len() - options.ids.len());
        let mut retry: Request = [&b"xread"[..]].into_iter().chain(before_ids).collect();
        for ((_, id), position) in streams.zip(positions) {
            let position = position.text();
            retry.push(if id == b"$" { &position } else { id });
        }
        db.wait(Wait { retry_as: Some(retry), ..Wait::new(options.keys, Kind::Stream, until) });
    }
    Ok(())
}

/// The ID after which XREAD starts.
fn position(log: Option<&Log>, text: &[u8]) -> Result<Id> {
    let before_last = |log: &Log| log.entries().next_back()?.id.previous();
    match text {
        b"$" => Ok(log.map_or(Id::MIN, |log| log.last_id)),
        b"+" => Ok(log.and_then(before_last).unwrap_or(Id::MIN)),
        b">" => Err(StreamError::UndeliveredWithoutGroup.into()),
        _ => id::parse(text),
    }
}

fn xreadgroup(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let mut options = ReadOptions::parse(args, Reader::Consumer, db.now())?;
    let (group, consumer) = options.group.ok_or(StreamError::MissingGroupOption)?;
    let positions = options.keys.zip(options.ids).map(|(key, id)| {
        if !db.read::<Stream>(key)?.is_some_and(|stream| stream.groups.contains_key(group)) {
            return Err(no_key_or_group(key, group, " in XREADGROUP with GROUP option"));
        }
        match id {
            b">" => Ok(UNDELIVERED),
            [sign @ (b'$' | b'+')] => Err(StreamError::MeaninglessInGroups((*sign).into()).into()),
            _ => id::parse(id),
        }
    });
    let positions = positions.collect::<Result<Vec<_>>>()?;
    let mut retry_at = None;
    let served = reply_streams(reply, options.keys.zip(positions), |key, position, reply| {
        let found = db.find(key);
        ConsumerRef { key, group, consumer }.with_consumer(db, found, |access| {
            if position != UNDELIVERED {
                // In Redis, reading pending entries by ID turns CLAIM off for the streams that
                // follow too.
                options.claim_after = None;
                reply
                    .counted(Reply::array, |reply| history(access, position, options.count, reply));
                return true;
            }
            let mut count = 0;
            reply.counted(Reply::array, |reply| {
                count = claim_idle(access, &options, reply);
                count += deliver(access, &options, options.count - count, reply);
                count
            });
            if count == 0 {
                retry_at = retry_at.into_iter().chain(next_claim(access, &options)).min();
            }
            count > 0
        })
    })?;
    if let (false, Some(until)) = (served, options.block) {
        let wait = Wait::new(options.keys, Kind::Stream, until);
        db.wait(Wait { wake_on_delete: true, retry_at, ..wait });
    }
    Ok(())
}

/// Replies with each stream for which `entries` says that what it wrote is worth sending, and
/// says whether there were any.
fn reply_streams<'k, P>(
    reply: &mut Reply,
    streams: impl Iterator<Item = (&'k [u8], P)>,
    mut entries: impl FnMut(&'k [u8], P, &mut Reply) -> Result<bool>,
) -> Result<bool> {
    let (start, mut outcome) = (reply.mark(), Ok(0));
    let header = if reply.is_resp3() { Reply::map } else { Reply::array };
    reply.counted(header, |reply| {
        outcome = streams.into_iter().try_fold(0, |count, (key, position)| -> Result<usize> {
            let start = reply.mark();
            if !reply.is_resp3() {
                reply.array(2);
            }
            reply.bulk(key);
            let served = entries(key, position, reply)?;
            if !served {
                reply.truncate(start);
            }
            Ok(count + usize::from(served))
        });
        *outcome.as_ref().unwrap_or(&0)
    });
    let served = outcome? > 0;
    if !served {
        reply.truncate(start);
        reply.null_array();
    }
    Ok(served)
}

/// Gives a consumer its own pending entries again.
fn history(access: &mut ConsumerAccess, after: Id, max: usize, reply: &mut Reply) -> usize {
    let ids = after.next().unwrap_or(Id::MAX)..=Id::MAX;
    let own = access.group.pending_in(ids, access.group.consumer(access.reader.consumer)).take(max);
    let own: Vec<_> = own.map(|(id, pending)| (id, pending.delivery)).collect();
    for &(id, delivery) in &own {
        if let Some(entry) = access.log.get(id) {
            // Redis neither logs this nor counts it as the consumer's activity.
            access.group.assign(id, access.reader.consumer, delivery.repeated(access.now));
            reply_entry(reply, entry);
        } else {
            reply.array(2);
            reply.bulk(id.text());
            reply.null_array();
        }
    }
    own.len()
}

fn claim_idle(access: &mut ConsumerAccess, options: &ReadOptions, reply: &mut Reply) -> usize {
    let Some(min_idle) = options.claim_after else { return 0 };
    let (log, now) = (access.log, access.now);
    let idle = access.group.by_idle_time().take_while(|(_, last)| last.idle_ms(now) >= min_idle);
    let idle = idle.filter_map(|(id, last)| Some((log.get(id)?, last)));
    let idle: Vec<_> = idle.take(options.count).collect();
    let count = idle.len();
    for (entry, last) in idle {
        access.assign(entry.id, last.repeated(now));
        reply_with_history(reply, entry, last, now);
    }
    count
}

/// When the next pending entry will have been idle for long enough to claim.
fn next_claim(access: &ConsumerAccess, options: &ReadOptions) -> Option<Deadline> {
    let min_idle = options.claim_after?;
    let mut due = access.group.by_idle_time().map(|(_, last)| last.time.saturating_add(min_idle));
    due.find(|time| *time > access.now).map(Deadline)
}

fn deliver(
    access: &mut ConsumerAccess,
    options: &ReadOptions,
    max: usize,
    reply: &mut Reply,
) -> usize {
    let (log, never) = (access.log, Delivery { time: access.now, count: 0 });
    let delivered = log.after(access.group.last_id).take(max).map(|entry| {
        access.group.advance(log, entry.id);
        if !options.no_ack {
            access.assign(entry.id, never.repeated(access.now));
        }
        match options.claim_after {
            Some(_) => reply_with_history(reply, entry, never, access.now),
            None => reply_entry(reply, entry),
        }
    });
    delivered.count()
}

fn reply_with_history(reply: &mut Reply, entry: Entry, last: Delivery, now: i64) {
    reply.array(4);
    reply.bulk(entry.id.text());
    reply_fields(reply, entry.fields);
    reply.int(last.idle_ms(now));
    reply.int(last.count as i64);
}
