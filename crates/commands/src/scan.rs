//! The arguments and the reply that SCAN, HSCAN, SSCAN and ZSCAN share.

use darter_resp::number::Digits;
use darter_resp::{Args, Reply};

use crate::{Cursor, Error, Keyword, Result, glob};

/// Elements to visit in a call that gives no COUNT.
const DEFAULT_COUNT: usize = 10;

pub struct ScanOptions<'a> {
    pub count: usize,
    pattern: Option<&'a [u8]>,
}

impl<'a> ScanOptions<'a> {
    /// Reads MATCH and COUNT, and leaves any other option to `other`.
    pub fn parse(
        mut args: Args<'a>,
        mut other: impl FnMut(Keyword<'a>, &mut Args<'a>) -> Result,
    ) -> Result<Self> {
        let mut options = ScanOptions { count: DEFAULT_COUNT, pattern: None };
        while let Some(option) = args.keyword() {
            match &*option {
                b"MATCH" => options.pattern = Some(args.bytes()?),
                b"COUNT" => {
                    let count = usize::try_from(args.int()?).ok().filter(|count| *count > 0);
                    options.count = count.ok_or(Error::Syntax)?;
                }
                _ => other(option, &mut args)?,
            }
        }
        Ok(options)
    }

    pub fn admits(&self, name: &[u8]) -> bool {
        self.pattern.is_none_or(|pattern| glob::matches(pattern, name))
    }
}

pub fn parse_cursor(text: &[u8]) -> Result<u64> {
    let digits = str::from_utf8(text.trim_ascii_start()).ok();
    digits.and_then(|digits| digits.parse().ok()).ok_or(Error::InvalidCursor)
}

/// Replies with the next cursor and what was found.
pub fn reply_page<I>(reply: &mut Reply, next: u64, found: I)
where
    I: IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
{
    reply.array(2);
    reply.bulk(Digits::int(next));
    reply.bulks(found);
}
