//! Reads a stream of any revision, or steps over it.

use std::collections::BTreeMap;

use darter_store::stream::{Delivery, Group, Id, Log, MAX_NODE_BYTES, Pairs, Parts};
use darter_store::{Item, Stream};

use super::{DELETED, SAME_FIELDS};
use crate::Result;
use crate::packed::Packing;
use crate::source::{Slice, Source};

/// Entries share their field names, so a node decodes to more bytes than it has, by at most this
/// factor. A full node of the default 100 entries stays under a tenth of it.
const MAX_EXPANSION: usize = 1024;

pub fn skip<S: Source>(source: &mut S, revision: u8) -> Result {
    let skip_ids = |source: &mut S| source.repeat(|source| raw_id(source).map(drop));
    source.repeat(|source| source.skip_string().and_then(|()| source.skip_string()))?;
    source.skip_lengths(if revision >= 2 { 8 } else { 3 })?;
    source.repeat(|source| {
        source.skip_string()?;
        source.skip_lengths(if revision >= 2 { 3 } else { 2 })?;
        source.repeat(|source| pending_entry(source).map(drop))?;
        source.repeat(|source| {
            source.skip_string()?;
            consumer_times(source, revision)?;
            skip_ids(source)
        })?;
        if revision >= 5 { skip_ids(source) } else { Ok(()) }
    })?;
    skip_producers(source, revision)
}

pub fn read(input: &mut Slice, revision: u8) -> Result<Stream> {
    let mut stream = Stream::default();
    let Parts { log, groups } = &mut *stream;
    input.repeat(|input| {
        let (base, blob) = (input.string()?, input.string()?);
        add_node(log, &base, &blob).ok_or_else(|| input.corrupt("stream node"))
    })?;
    let (len, last_id) = (input.length()?, id(input)?);
    input.require(len == log.len() as u64, "stream length")?;
    log.last_id = log.last_id.max(last_id);
    if revision >= 2 {
        id(input)?;
        (log.max_deleted_id, log.entries_added) = (id(input)?, input.length()?);
        input.require((len..=i64::MAX as u64).contains(&log.entries_added), "stream counter")?;
    }
    input.repeat(|input| {
        let (name, group) = (input.string()?, group(input, revision, log)?);
        input.require(!groups.contains_key(&*name), "group name")?;
        groups.insert(name.into(), group);
        Ok(())
    })?;
    skip_producers(input, revision)?;
    Ok(stream)
}

/// Nodes begin where they did in the file, so that approximate trimming goes on as before.
fn add_node(log: &mut Log, base: &[u8], blob: &[u8]) -> Option<()> {
    fn integer(items: &mut &[Item]) -> Option<i64> {
        items.split_off_first()?.integer()
    }
    fn count(items: &mut &[Item]) -> Option<usize> {
        integer(items)?.try_into().ok()
    }
    let base = Id::from(u128::from_be_bytes(base.try_into().ok()?));
    let items = &mut &Packing::Listpack.unpack(blob)?[..];
    let (live, _deleted, fields) = (count(items)?, count(items)?, count(items)?);
    let shared_names = items.split_off(..fields)?;
    (integer(items)? == 0).then_some(())?;

    let (mut last_id, mut budget) = (log.last_id, blob.len().saturating_mul(MAX_EXPANSION));
    let mut entries = Vec::with_capacity(live.min(items.len()));
    while !items.is_empty() {
        let flags = integer(items)?;
        let ms = base.ms.wrapping_add_signed(integer(items)?);
        let id = Id { ms, seq: base.seq.wrapping_add_signed(integer(items)?) };
        let pairs = if flags & SAME_FIELDS != 0 {
            pairs(shared_names, items.split_off(..fields)?, 1)
        } else {
            let len = count(items)?.checked_mul(2)?;
            let both = items.split_off(..len)?;
            pairs(both, both.get(1..).unwrap_or_default(), 2)
        };
        integer(items)?;
        if flags & DELETED == 0 {
            let size = pairs.clone().map(|(name, value)| name.text_len() + value.text_len()).sum();
            budget = budget.checked_sub(size)?;
            (id > last_id && size <= MAX_NODE_BYTES && pairs.len() > 0).then_some(())?;
            entries.push((id, pairs));
            last_id = id;
        }
    }
    (entries.len() == live).then(|| log.push_node(&entries))
}

/// Every `step`th name with its value.
fn pairs<'a>(names: &'a [Item], values: &'a [Item], step: usize) -> impl Pairs<'a> {
    (0..names.len() / step).map(move |index| (names[index * step], values[index * step]))
}

fn group(input: &mut Slice, revision: u8, log: &Log) -> Result<Group> {
    let last_id = id(input)?;
    let entries_read = match revision {
        1 => log.added_up_to(last_id),
        _ => Some(input.length()?).filter(|read| i64::try_from(*read).is_ok()),
    };
    let mut group = Group::new(last_id, entries_read);

    let mut unowned = BTreeMap::new();
    input.repeat(|input| {
        let (id, delivery) = pending_entry(input)?;
        input.require(unowned.insert(id, delivery).is_none(), "pending entry")
    })?;
    input.repeat(|input| {
        let (name, (seen_at, active_at)) = (input.string()?, consumer_times(input, revision)?);
        input.require(group.add_consumer(&name, seen_at), "consumer name")?;
        group.consumer_mut(&name).expect("it was just added").active_at = active_at;
        input.repeat(|input| {
            let id = raw_id(input)?;
            let delivery = unowned.remove(&id).ok_or_else(|| input.corrupt("pending entry"))?;
            group.assign(id, &name, delivery);
            Ok(())
        })
    })?;
    if revision >= 5 {
        input.repeat(|input| {
            let id = raw_id(input)?;
            input.require(unowned.contains_key(&id), "pending entry")
        })?;
    }
    // Redis shows an entry that no consumer has under an empty name.
    for (id, delivery) in unowned {
        group.add_consumer(b"", 0);
        group.assign(id, b"", delivery);
    }
    Ok(group)
}

fn pending_entry(source: &mut impl Source) -> Result<(Id, Delivery)> {
    let (id, time, count) = (raw_id(source)?, source.milliseconds()?, source.length()?);
    Ok((id, Delivery { time, count: count.min(i64::MAX as u64) }))
}

/// When a consumer was last seen and last active.
fn consumer_times(source: &mut impl Source, revision: u8) -> Result<(i64, Option<i64>)> {
    let seen_at = source.milliseconds()?;
    let active_at = if revision >= 3 { source.milliseconds()? } else { seen_at };
    Ok((seen_at.max(0), Some(active_at).filter(|at| *at >= 0)))
}

fn skip_producers(source: &mut impl Source, revision: u8) -> Result {
    if revision < 4 {
        return Ok(());
    }
    source.skip_lengths(2)?;
    source.repeat(|source| {
        source.skip_string()?;
        source.repeat(|source| source.skip_string().and_then(|()| source.skip_lengths(2)))
    })?;
    source.skip_lengths(2)
}

fn id(source: &mut impl Source) -> Result<Id> {
    Ok(Id { ms: source.length()?, seq: source.length()? })
}

fn raw_id(source: &mut impl Source) -> Result<Id> {
    Ok(u128::from_be_bytes(source.array()?).into())
}
