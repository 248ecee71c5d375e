//! Handing pending entries to another consumer.

use darter_resp::number::parse_int;
use darter_store::Stream;
use darter_store::stream::{Delivery, Entry, Id};

use super::delivery::{ConsumerAccess, ConsumerRef};
use super::error::StreamError;
use super::{id, reply_entry};
use crate::echo;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
Spec::new("xclaim", -6)
.flags(&[Write, Fast])
.acl(&[Category::Stream])
.keys(&[KeySpec::at(1, &[Rw, Update])])
.tips(&["nondeterministic_output"])
.docs("5.0.0", "key group consumer min-idle-time id [id ...] [IDLE ms] [TIME \
             unix-time-milliseconds] [RETRYCOUNT count] [FORCE] [JUSTID] [LASTID lastid]", "Hands the named pending entries to a consumer, if they have been idle long enough.")
.runs(xclaim),
Spec::new("xautoclaim", -6)
.flags(&[Write, Fast, TakesCount])
.acl(&[Category::Stream])
.keys(&[KeySpec::at(1, &[Rw, Delete])])
.tips(&["nondeterministic_output"])
.docs("6.2.0", "key group consumer min-idle-time start [COUNT count] [JUSTID]", "Scans for pending entries that have been idle long enough, and hands them to a consumer.")
.runs(xautoclaim),
];

const DEFAULT_COUNT: usize = 100;
/// XAUTOCLAIM looks at this many pending entries for each that it may claim.
const SCANNED_PER_COUNT: usize = 10;
/// Redis refuses a COUNT whose IDs could not be addressed in memory.
const MAX_COUNT: usize = i64::MAX as usize / size_of::<Id>();

#[derive(Default)]
struct Claim {
    min_idle: i64,
    /// The time of delivery to record.
    time: i64,
    retry_count: Option<u64>,
    force: bool,
    just_id: bool,
    last_id: Id,
}

enum Claimed<'a> {
    Entry(Entry<'a>),
    Deleted,
    Nothing,
}

impl Claim {
    fn start(args: &mut Args, command: &'static str, now: i64) -> Result<Self> {
        let min_idle = integer(args, "min-idle-time", command)?;
        Ok(Claim { min_idle, time: now, ..Claim::default() })
    }

    fn parse_options(&mut self, mut args: Args, now: i64) -> Result {
        while let Some(option) = args.keyword() {
            match (&*option, args.len()) {
                (b"FORCE", _) => self.force = true,
                (b"JUSTID", _) => self.just_id = true,
                (b"IDLE", 1..) => {
                    self.time = now.saturating_sub(integer(&mut args, "IDLE option", "XCLAIM")?);
                }
                (b"TIME", 1..) => self.time = integer(&mut args, "TIME option", "XCLAIM")?,
                (b"RETRYCOUNT", 1..) => {
                    let count = integer(&mut args, "RETRYCOUNT option", "XCLAIM")?;
                    self.retry_count = count.try_into().ok();
                }
                (b"LASTID", 1..) => self.last_id = id::parse(args.bytes()?)?,
                _ => return Err(StreamError::UnknownClaimOption(echo(option.raw)).into()),
            }
        }
        // A client's clock may be ahead of ours, which is no reason to refuse it.
        if !(0..=now).contains(&self.time) {
            self.time = now;
        }
        Ok(())
    }

    fn apply<'a>(&self, access: &mut ConsumerAccess<'a>, id: Id) -> Claimed<'a> {
        let Some(entry) = access.log.get(id) else {
            access.forget(id);
            return Claimed::Deleted;
        };
        let last = match access.group.pending().get(&id) {
            Some(pending) if pending.delivery.idle_ms(access.now) >= self.min_idle => {
                pending.delivery
            }
            None if self.force => Delivery { time: access.now, count: 1 },
            _ => return Claimed::Nothing,
        };
        let delivery = match self.retry_count.or(self.just_id.then_some(last.count)) {
            Some(count) => Delivery { time: self.time, count },
            None => last.repeated(self.time),
        };
        access.assign(id, delivery);
        Claimed::Entry(entry)
    }

    fn reply(&self, reply: &mut Reply, claimed: Vec<Entry>) {
        reply.array(claimed.len());
        for entry in claimed {
            if self.just_id { reply.bulk(entry.id.text()) } else { reply_entry(reply, entry) }
        }
    }
}

fn integer(args: &mut Args, name: &'static str, command: &'static str) -> Result<i64> {
    Ok(parse_int(args.bytes()?).ok_or(StreamError::InvalidArgument(name, command))?)
}

fn xclaim(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let reader = ConsumerRef::parse(&mut args)?;
    let found = db.find(reader.key);
    let stream = found.map(|found| db.collection_at::<Stream>(found)).transpose()?;
    if !stream.is_some_and(|stream| stream.groups.contains_key(reader.group)) {
        return Err(reader.no_group());
    }
    let mut claim = Claim::start(&mut args, "XCLAIM", db.now())?;
    let ids: Vec<_> = args.map_while(|text| id::parse(text).ok()).collect();
    claim.parse_options(args.after(ids.len()), db.now())?;
    reader.with_consumer(db, found, |access| {
        access.group.last_id = access.group.last_id.max(claim.last_id);
        let claimed = ids.into_iter().filter_map(|id| match claim.apply(access, id) {
            Claimed::Entry(entry) => Some(entry),
            Claimed::Deleted | Claimed::Nothing => None,
        });
        claim.reply(reply, claimed.collect());
    })
}

fn xautoclaim(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let reader = ConsumerRef::parse(&mut args)?;
    let mut claim = Claim::start(&mut args, "XAUTOCLAIM", db.now())?;
    let (start, mut count) = (id::parse_start(args.bytes()?)?, DEFAULT_COUNT);
    while let Some(option) = args.keyword() {
        match &*option {
            b"COUNT" => count = args.at_least(1, StreamError::NoCount)?,
            b"JUSTID" => claim.just_id = true,
            _ => return Err(Error::Syntax),
        }
        if count > MAX_COUNT {
            return Err(StreamError::NoCount.into());
        }
    }
    let found = db.find(reader.key);
    reader.with_consumer(db, found, |access| {
        let pending_from = |access: &ConsumerAccess, id| {
            Some(*access.group.pending().range(id..=Id::MAX).next()?.0)
        };
        let (mut claimed, mut deleted) = (Vec::new(), Vec::new());
        let mut cursor = pending_from(access, start);
        for _ in 0..count * SCANNED_PER_COUNT {
            let Some(id) = cursor.filter(|_| claimed.len() + deleted.len() < count) else { break };
            match claim.apply(access, id) {
                Claimed::Entry(entry) => claimed.push(entry),
                Claimed::Deleted => deleted.push(id.text()),
                Claimed::Nothing => {}
            }
            cursor = id.next().and_then(|next| pending_from(access, next));
        }
        reply.array(3);
        reply.bulk(cursor.unwrap_or(Id::MIN).text());
        claim.reply(reply, claimed);
        reply.bulks(deleted);
    })
}
