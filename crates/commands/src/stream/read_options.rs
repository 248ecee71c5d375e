//! The arguments of XREAD and XREADGROUP.

use darter_resp::number::parse_int;

use super::error::StreamError;
use super::{parse_count, zero_as_unlimited};
use crate::Keyword;
use crate::keyspace::Wait;
use crate::prelude::*;
use crate::spec::{Begin, Find, KeyUses, MalformedKeys};

pub const fn streams_from(from: isize) -> KeySpec {
    let first_half = Find::Range { last: -1, step: 1, limit: 2 };
    KeySpec::new(Begin::Keyword { word: "STREAMS", from }, first_half, &[Ro, Access, Incomplete])
        .notes("A key, group or consumer may itself be named STREAMS")
}

pub fn find_keys(
    request: Args,
    found: &mut dyn FnMut(usize, KeyUses),
) -> Result<(), MalformedKeys> {
    let mut args = request.after(1);
    loop {
        args = match &*args.keyword().ok_or(MalformedKeys)? {
            b"STREAMS" if !args.is_empty() && args.len().is_multiple_of(2) => break,
            b"NOACK" => args,
            b"COUNT" | b"BLOCK" | b"CLAIM" => args.after(1),
            b"GROUP" => args.after(2),
            _ => return Err(MalformedKeys),
        };
    }
    let first = request.len() - args.len();
    (first..first + args.len() / 2).for_each(|at| found(at, KeyUses::of(&[Ro, Access])));
    Ok(())
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reader {
    Anyone,
    Consumer,
}

#[derive(Default)]
pub struct ReadOptions<'a> {
    pub keys: Args<'a>,
    pub ids: Args<'a>,
    /// The most entries to give of each stream.
    pub count: usize,
    /// Whether to wait, and until when if not for ever.
    pub block: Option<Option<Deadline>>,
    /// The names of the group and of the consumer.
    pub group: Option<(&'a [u8], &'a [u8])>,
    pub no_ack: bool,
    /// Pending entries that have been idle for this many milliseconds come before new ones.
    pub claim_after: Option<i64>,
}

impl<'a> ReadOptions<'a> {
    pub fn parse(mut args: Args<'a>, reader: Reader, now: i64) -> Result<Self> {
        let mut options = ReadOptions { count: usize::MAX, ..ReadOptions::default() };
        let only_in_groups = |name| match reader {
            Reader::Anyone => Err(StreamError::OnlyInGroups(name)),
            Reader::Consumer => Ok(()),
        };
        loop {
            match (&*Keyword::new(args.bytes()?), args.len()) {
                (b"STREAMS", 1..) => break,
                (b"COUNT", _) => {
                    options.count = zero_as_unlimited(parse_count(&mut args)?);
                }
                (b"BLOCK", _) => {
                    options.block = Some(Wait::parse_milliseconds(args.bytes()?, now)?)
                }
                (b"GROUP", 2..) => {
                    only_in_groups("GROUP")?;
                    options.group = Some((args.bytes()?, args.bytes()?));
                }
                (b"NOACK", _) => {
                    only_in_groups("NOACK")?;
                    options.no_ack = true;
                }
                (b"CLAIM", 1..) => {
                    only_in_groups("CLAIM")?;
                    options.claim_after = Some(parse_min_idle(args.bytes()?)?);
                }
                _ => return Err(Error::Syntax),
            }
        }
        options.keys = args.split_off(args.len() / 2).unwrap_or_default();
        options.ids = args;
        match (reader, options.keys.len() == options.ids.len()) {
            (Reader::Anyone, false) => {
                Err(StreamError::Unbalanced("xread", "ID, '+', or '$'").into())
            }
            (Reader::Consumer, false) => {
                Err(StreamError::Unbalanced("xreadgroup", "ID or '>'").into())
            }
            (_, true) => Ok(options),
        }
    }
}

fn parse_min_idle(text: &[u8]) -> Result<i64, StreamError> {
    let min_idle = parse_int(text).ok_or(StreamError::MinIdleNotAnInteger)?;
    if min_idle < 0 { Err(StreamError::NegativeMinIdle) } else { Ok(min_idle) }
}
