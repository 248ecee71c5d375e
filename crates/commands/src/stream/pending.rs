//! XPENDING: which entries a group has delivered and not had acknowledged.

use std::ops::RangeInclusive;

use darter_store::Stream;
use darter_store::stream::{Group, Id};

use super::error::no_key_or_group;
use super::{id, parse_count};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[Spec::new("xpending", -3)
    .flags(&[ReadOnly])
    .acl(&[Category::Stream])
    .keys(&[KeySpec::at(1, &[Ro, Access])])
    .tips(&["nondeterministic_output"])
    .docs(
        "5.0.0",
        "key group [[IDLE min-idle-time] start end count [consumer]]",
        "Sums up or lists the entries that a group has pending.",
    )
    .runs(xpending)];

struct Filter<'a> {
    min_idle: i64,
    ids: RangeInclusive<Id>,
    count: usize,
    consumer: Option<&'a [u8]>,
}

impl<'a> Filter<'a> {
    fn parse(mut args: Args<'a>) -> Result<Self> {
        if !(3..=6).contains(&args.len()) {
            return Err(Error::Syntax);
        }
        let min_idle = if args.accept("IDLE") { args.int()? } else { 0 };
        let (start, end, count) = (args.bytes()?, args.bytes()?, parse_count(&mut args)?);
        let ids = id::parse_start(start)?..=id::parse_end(end)?;
        Ok(Filter { min_idle, ids, count, consumer: args.next() })
    }

    fn list(self, group: &Group, now: i64, reply: &mut Reply) -> usize {
        let consumer = match self.consumer.map(|name| group.consumer(name)) {
            Some(None) => return 0,
            consumer => consumer.flatten(),
        };
        let pending = group.pending_in(self.ids, consumer);
        let idle = pending.filter(|(_, pending)| pending.delivery.idle_ms(now) >= self.min_idle);
        let listed = idle.take(self.count).map(|(id, pending)| {
            reply.array(4);
            reply.bulk(id.text());
            reply.bulk(&pending.consumer);
            reply.int(pending.delivery.idle_ms(now));
            reply.int(pending.delivery.count as i64);
        });
        listed.count()
    }
}

fn xpending(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, name, now) = (args.bytes()?, args.bytes()?, db.now());
    let filter = (!args.is_empty()).then(|| Filter::parse(args)).transpose()?;
    let group = db.read::<Stream>(key)?.and_then(|stream| stream.groups.get(name));
    let group = group.ok_or_else(|| no_key_or_group(key, name, ""))?;
    match filter {
        Some(filter) => reply.counted(Reply::array, |reply| filter.list(group, now, reply)),
        None => reply_summary(group, reply),
    }
    Ok(())
}

fn reply_summary(group: &Group, reply: &mut Reply) {
    let pending = group.pending();
    reply.array(4);
    reply.count(pending.len());
    for edge in [pending.keys().next(), pending.keys().next_back()] {
        reply.bulk_or_null(edge.map(|id| id.text()));
    }
    if pending.is_empty() {
        return reply.null_array();
    }
    let busy = group.consumers().filter(|consumer| !consumer.pending().is_empty());
    reply.array(busy.clone().count());
    busy.for_each(|consumer| {
        reply.bulks([consumer.name(), &Digits::int(consumer.pending().len())])
    });
}
