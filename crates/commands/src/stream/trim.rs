//! XTRIM, and the trimming options that XADD shares with it.

use darter_resp::Request;
use darter_store::Stream;
use darter_store::stream::{Precision, References, Threshold, Trim, Trimmed};

use super::error::StreamError;
use super::{event, id, references_named};
use crate::Keyword;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[Spec::new("xtrim", -4)
    .flags(&[Write])
    .acl(&[Category::Stream])
    .keys(&[KeySpec::at(1, &[Rw, Delete])])
    .tips(&["nondeterministic_output"])
    .docs(
        "5.0.0",
        "key <MAXLEN | MINID> [= | ~] threshold [LIMIT count] [KEEPREF | DELREF | ACKED]",
        "Removes the oldest entries of a stream.",
    )
    .runs(xtrim)];

pub const TRIMMED: Event = event("xtrim");

/// Without LIMIT, `~` removes up to this many nodes' worth of entries, which bounds its pause.
const DEFAULT_LIMIT_NODES: usize = 100;
const MAX_DEFAULT_LIMIT_ENTRIES: usize = 1_000_000;

#[derive(Default)]
pub struct TrimOptions {
    threshold: Option<Threshold>,
    approximate: bool,
    limit: Option<usize>,
    references: Option<References>,
}

impl TrimOptions {
    /// Reads the option that starts with `word`, and says whether it is one of these.
    pub fn accept(&mut self, word: &Keyword, args: &mut Args) -> Result<bool> {
        let count = |args: &mut Args, name| -> Result<usize> {
            Ok(args.int()?.try_into().map_err(|_| StreamError::NegativeArgument(name))?)
        };
        match &**word {
            _ if let (None, Some(named)) = (self.references, references_named(word)) => {
                self.references = Some(named);
            }
            _ if args.get(0).is_none() => return Ok(false),
            b"LIMIT" => self.limit = Some(count(args, "LIMIT")?),
            name @ (b"MAXLEN" | b"MINID") => {
                if self.threshold.is_some() {
                    return Err(StreamError::TwoThresholds.into());
                }
                self.approximate = args.len() > 1 && !args.accept("=") && args.accept("~");
                self.threshold = Some(match name {
                    b"MAXLEN" => Threshold::MaxLen(count(args, "MAXLEN")?),
                    _ => Threshold::MinId(id::parse(args.bytes()?)?),
                });
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// The trim that the options ask for, if they name a threshold.
    #[inline]
    pub fn finish(&self, db: &Keyspace) -> Result<Option<Trim>> {
        let Some(threshold) = self.threshold else {
            return match self.limit {
                Some(1..) => Err(StreamError::LimitWithoutThreshold.into()),
                _ => Ok(None),
            };
        };
        let precision = match self.limit {
            // Redis logs a `~` trim as an exact one, and leaves its LIMIT in.
            Some(_) if !self.approximate && !db.is_replaying() => {
                return Err(StreamError::LimitWhenExact.into());
            }
            _ if !self.approximate => Precision::Exact,
            Some(0) => Precision::Approximate(usize::MAX),
            Some(limit) => Precision::Approximate(limit),
            None => Precision::Approximate(default_limit(db.settings().stream_node_max_entries)),
        };
        Ok(Some(Trim { threshold, precision, references: self.references.unwrap_or_default() }))
    }
}

fn default_limit(node_entries: usize) -> usize {
    let node_entries = if node_entries == 0 { 100 } else { node_entries };
    node_entries.saturating_mul(DEFAULT_LIMIT_NODES).min(MAX_DEFAULT_LIMIT_ENTRIES)
}

/// Options that remove the same entries wherever a stream's nodes begin and end.
pub fn exact_options(trim: Trim, trimmed: Trimmed, len: usize) -> Request {
    let (len, next) = (Digits::int(len), trimmed.up_to.next().map(|id| id.text()));
    let options: &[&[u8]] = match (trim.references, &next) {
        (References::Keep, _) => &[b"MAXLEN", b"=", &len],
        (References::Delete, _) => &[b"MAXLEN", b"=", &len, b"DELREF"],
        (References::Acked, Some(next)) => &[b"MINID", b"=", next, b"ACKED"],
        (References::Acked, None) => &[b"MAXLEN", b"=", b"0", b"ACKED"],
    };
    options.iter().collect()
}

fn xtrim(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, mut options) = (args.bytes()?, TrimOptions::default());
    while let Some(word) = args.keyword() {
        if !options.accept(&word, &mut args)? {
            return Err(Error::Syntax);
        }
    }
    let trim = options.finish(db)?.ok_or(StreamError::NoThreshold)?;
    let stream = db.write::<Stream>(key)?;
    let ((trimmed, cut_off), len) = stream.map(|it| (it.trim(trim), it.len())).unwrap_or_default();
    db.free_removed(cut_off);
    if trimmed.count > 0 {
        db.changed(key, TRIMMED);
        db.replay_as([b"XTRIM", key].into_iter().chain(exact_options(trim, trimmed, len).args()));
    }
    reply.count(trimmed.count);
    Ok(())
}
