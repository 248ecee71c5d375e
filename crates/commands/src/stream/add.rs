//! Adding entries, and setting the ID that the next must exceed.

use darter_store::Stream;
use darter_store::stream::{Id, MAX_NODE_BYTES, NodeLimit, Trim};

use super::error::StreamError;
use super::event;
use super::id::{self, NewId};
use super::trim::{TRIMMED, TrimOptions, exact_options};
use crate::Keyword;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("xadd", -5)
        .flags(&[Write, DenyOom, Fast, TakesCount])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(1, &[Rw, Update]).notes("UPDATE because it may also trim")])
        .tips(&["nondeterministic_output"])
        .docs(
            "5.0.0",
            "key [NOMKSTREAM] [KEEPREF | DELREF | ACKED] [<MAXLEN | MINID> [= | ~] threshold \
             [LIMIT count]] <* | id> field value [field value ...]",
            "Appends an entry to a stream, and may trim its oldest.",
        )
        .runs(xadd),
    Spec::new("xsetid", -3)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(1, &[Rw, Update])])
        .docs(
            "5.0.0",
            "key last-id [ENTRIESADDED entries-added] [MAXDELETEDID max-deleted-id]",
            "Sets a stream's last ID and counters, as a copy of it needs.",
        )
        .runs(xsetid),
];

struct Addition<'a> {
    must_exist: bool,
    trim: Option<Trim>,
    id: NewId,
    fields: Args<'a>,
}

impl<'a> Addition<'a> {
    #[inline]
    fn parse(db: &Keyspace, mut args: Args<'a>) -> Result<Self> {
        let (mut must_exist, mut trim, mut id) = (false, TrimOptions::default(), NewId::Now);
        while let Some(word) = args.next().filter(|word| *word != b"*").map(Keyword::new) {
            if &*word == b"NOMKSTREAM" {
                must_exist = true;
            } else if !trim.accept(&word, &mut args)? {
                id = NewId::parse(word.raw)?;
                break;
            }
        }
        let trim = trim.finish(db)?;
        if args.is_empty() || !args.len().is_multiple_of(2) {
            return Err(Error::Arity("xadd"));
        }
        if id == NewId::Exactly(Id::MIN) {
            return Err(StreamError::ZeroId.into());
        }
        if args.map(<[u8]>::len).sum::<usize>() > MAX_NODE_BYTES {
            return Err(StreamError::EntryTooLarge.into());
        }
        Ok(Addition { must_exist, trim, id, fields: args })
    }
}

fn xadd(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, now, settings) = (args.bytes()?, db.now(), db.settings());
    let Addition { must_exist, trim, id, fields } = Addition::parse(db, args)?;
    if must_exist && db.find_to_write(key).is_none() {
        reply.null();
        return Ok(());
    }
    let stream = db.write_or_create::<Stream>(key)?;
    let id = id.after(stream.log.last_id, now)?;
    let (entries, bytes) = (settings.stream_node_max_entries, settings.stream_node_max_bytes);
    stream.log.push(id, fields.item_pairs(), NodeLimit { entries, bytes });
    let (trimmed, cut_off) = trim.map(|trim| stream.trim(trim)).unwrap_or_default();
    let trimmed = trim.filter(|_| trimmed.count > 0).map(|trim| (trim, trimmed));
    let (id, len) = (id.text(), stream.len());
    db.free_removed(cut_off);

    reply.bulk(&*id);
    db.changed(key, event("xadd"));
    if trimmed.is_some() {
        db.announce(key, TRIMMED);
    }
    if db.is_logging() {
        let trim =
            trimmed.map(|(trim, recorded)| exact_options(trim, recorded, len)).unwrap_or_default();
        db.replay_as([b"XADD", key].into_iter().chain(trim.args()).chain([&*id]).chain(fields));
    }
    Ok(())
}

fn xsetid(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, last_id) = (args.bytes()?, id::parse(args.bytes()?)?);
    let (mut entries_added, mut max_deleted_id) = (None, Id::MIN);
    while let Some(option) = args.keyword() {
        match &*option {
            b"ENTRIESADDED" => {
                let added = u64::try_from(args.int()?);
                entries_added = Some(added.map_err(|_| StreamError::NegativeEntriesAdded)?);
            }
            b"MAXDELETEDID" => max_deleted_id = id::parse(args.bytes()?)?,
            _ => return Err(Error::Syntax),
        }
        if last_id < max_deleted_id {
            return Err(StreamError::LastIdBelow("the provided max_deleted_entry_id").into());
        }
    }
    let log = &mut db.write::<Stream>(key)?.ok_or(Error::NoSuchKey)?.log;
    if last_id < log.max_deleted_id {
        return Err(StreamError::LastIdBelow("current max_deleted_entry_id").into());
    }
    if log.entries().next_back().is_some_and(|top| last_id < top.id) {
        return Err(StreamError::LastIdBelow("the target stream top item").into());
    }
    if let Some(added) = entries_added {
        if added < log.len() as u64 {
            return Err(StreamError::EntriesAddedBelowLength.into());
        }
        log.entries_added = added;
    }
    log.last_id = last_id;
    if max_deleted_id != Id::MIN {
        log.max_deleted_id = max_deleted_id;
    }
    db.changed_unwatched(key);
    db.announce(key, event("xsetid"));
    reply.ok();
    Ok(())
}
