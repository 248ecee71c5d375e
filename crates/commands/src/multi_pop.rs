//! The arguments that LMPOP, ZMPOP and their blocking forms share.

use crate::prelude::*;

/// A request for up to `count` elements from one end of the first of `keys` that exists.
pub struct MultiPop<'a, End> {
    pub keys: Args<'a>,
    pub end: End,
    pub count: usize,
}

impl<'a, End> MultiPop<'a, End> {
    pub fn parse(mut args: Args<'a>, parse_end: fn(&mut Args) -> Result<End>) -> Result<Self> {
        let key_count = args.at_least(1, Error::NoKeys)?;
        let keys = args.split_off(key_count).ok_or(Error::Syntax)?;
        let end = parse_end(&mut args)?;
        let count = if args.accept("COUNT") { args.at_least(1, Error::NoCount)? } else { 1 };
        args.end()?;
        Ok(MultiPop { keys, end, count })
    }
}
