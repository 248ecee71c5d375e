//! The `FIELDS numfields ...` clause, and the times that go with it.
//!
//! Redis words the same error differently from one command to the next, so callers choose.

use darter_resp::number::parse_int;
use darter_store::Hash;

use super::error::HashError;
use crate::expiry::TimeUnit;
use crate::prelude::*;
use crate::{Keyword, echo};

/// Reads a FIELDS clause that has to be all of `args`.
pub fn only_fields(mut args: Args<'_>) -> Result<Args<'_>> {
    if !args.accept("FIELDS") {
        return Err(HashError::MisplacedFields.into());
    }
    if args.at_least(1, HashError::CountNotPositive)? != args.len() {
        return Err(HashError::CountMismatch.into());
    }
    Ok(args)
}

/// Reads a FIELDS clause with `clause`, and options on either side of it with `option`.
pub fn fields_among_options<'a>(
    mut args: Args<'a>,
    clause: impl Fn(&mut Args<'a>) -> Result<Args<'a>>,
    mut option: impl FnMut(Keyword<'a>, &mut Args<'a>) -> Result,
) -> Result<Args<'a>> {
    let mut fields = None;
    while let Some(word) = args.keyword() {
        match (&*word, fields) {
            (b"FIELDS", None) => fields = Some(clause(&mut args)?),
            (b"FIELDS", Some(_)) => return Err(HashError::SecondFields.into()),
            _ => option(word, &mut args)?,
        }
    }
    Ok(fields.ok_or(HashError::MissingFields)?)
}

/// Reads a count, and then that many fields of `width` arguments each.
pub fn counted<'a>(args: &mut Args<'a>, width: usize, bad_count: HashError) -> Result<Args<'a>> {
    let count = args.next().and_then(parse_int);
    let count = count.filter(|count| (1..=i32::MAX.into()).contains(count)).ok_or(bad_count)?;
    Ok(args.split_off(count as usize * width).ok_or(HashError::TooFewFields)?)
}

pub fn unknown(option: Keyword) -> Error {
    HashError::UnknownArgument(echo(option.raw)).into()
}

pub fn deadline(
    args: &mut Args,
    unit: TimeUnit,
    db: &Keyspace,
    command: &'static str,
) -> Result<Deadline> {
    let amount = args.next().ok_or(HashError::MissingExpiry)?;
    let amount = parse_int(amount).ok_or(Error::NotAnInteger)?;
    if amount < 0 {
        return Err(HashError::NegativeExpiry.into());
    }
    match unit.deadline(amount, db.now()) {
        Some(at) if at <= Hash::MAX_DEADLINE => Ok(at),
        // Valkey allows later deadlines, and a write replicated from it must not be lost.
        Some(_) if db.is_replaying() => Ok(Hash::MAX_DEADLINE),
        _ => Err(Error::InvalidExpiry(command)),
    }
}
