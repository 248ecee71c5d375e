//! Key specifications: where a command's keys are among its arguments.
//!
//! Positions here count the command's name as 0, as COMMAND INFO does.

use std::iter::StepBy;
use std::ops::Range;

use darter_resp::Args;
use darter_resp::number::parse_int;

use super::{KeyUse, KeyUses};

/// Where the search for keys starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Begin {
    Index(usize),
    /// After `word`, looked for from position `from`, or backwards from the end if negative.
    Keyword {
        word: &'static str,
        from: isize,
    },
    Unknown,
}

/// Which arguments from there on are keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Find {
    /// Up to `last` further on, or from the end if negative. A `limit` of 2 takes the first half.
    Range {
        last: isize,
        step: usize,
        limit: usize,
    },
    /// A count, then that many keys.
    Counted {
        step: usize,
    },
    Unknown,
}

#[derive(Clone, Copy, Debug)]
pub struct KeySpec {
    pub begin: Begin,
    pub find: Find,
    pub uses: KeyUses,
    pub notes: Option<&'static str>,
}

/// The arguments do not have the shape that the key specifications describe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MalformedKeys;

/// Reports the position and uses of each key, for a command whose specifications cannot.
pub type KeyFinder = fn(Args, &mut dyn FnMut(usize, KeyUses)) -> Result<(), MalformedKeys>;

impl KeySpec {
    pub const fn new(begin: Begin, find: Find, uses: &[KeyUse]) -> Self {
        KeySpec { begin, find, uses: KeyUses::of(uses), notes: None }
    }

    /// One key.
    pub const fn at(index: usize, uses: &[KeyUse]) -> Self {
        Self::range(index, 0, 1, uses)
    }

    /// Every `step`th argument from `index` to `last` further on, or from the end if negative.
    pub const fn range(index: usize, last: isize, step: usize, uses: &[KeyUse]) -> Self {
        Self::new(Begin::Index(index), Find::Range { last, step, limit: 0 }, uses)
    }

    /// `numkeys` at `index`, then the keys.
    pub const fn counted(index: usize, uses: &[KeyUse]) -> Self {
        Self::new(Begin::Index(index), Find::Counted { step: 1 }, uses)
    }

    pub const fn notes(self, notes: &'static str) -> Self {
        KeySpec { notes: Some(notes), ..self }
    }

    pub(super) fn positions(&self, args: Args) -> Result<StepBy<Range<usize>>, MalformedKeys> {
        let first = match self.begin {
            Begin::Index(index) => index,
            Begin::Keyword { word, from } => match find_word(args, word, from) {
                Some(position) => position + 1,
                None => return Ok((0..0).step_by(1)),
            },
            Begin::Unknown => return Err(MalformedKeys),
        };
        let left = args.len().checked_sub(first).ok_or(MalformedKeys)?;
        let (first, len, step) = match self.find {
            Find::Range { last: last @ 0.., step, .. } => (first, last.unsigned_abs() + 1, step),
            Find::Range { last, step, limit } => {
                (first, (left / limit.max(1) + 1).saturating_add_signed(last), step)
            }
            Find::Counted { step } => {
                let count = args.get(first).and_then(parse_int).ok_or(MalformedKeys)?;
                let count = usize::try_from(count).map_err(|_| MalformedKeys)?;
                (first + 1, count.saturating_mul(step).saturating_sub(step - 1), step)
            }
            Find::Unknown => return Err(MalformedKeys),
        };
        let end = first.checked_add(len).filter(|end| *end <= args.len()).ok_or(MalformedKeys)?;
        Ok((first..end).step_by(step))
    }
}

fn find_word(args: Args, word: &str, from: isize) -> Option<usize> {
    let is_word = |position: &usize| args[*position].eq_ignore_ascii_case(word.as_bytes());
    match usize::try_from(from) {
        Ok(from) => (from..args.len().saturating_sub(1)).find(is_word),
        Err(_) => (1..=args.len().checked_add_signed(from)?).rfind(is_word),
    }
}

#[cfg(test)]
mod tests {
    use darter_resp::Request;

    use super::*;

    fn positions(spec: KeySpec, line: &str) -> Option<Vec<usize>> {
        let request: Request = line.split(' ').collect();
        spec.positions(request.args()).ok().map(Iterator::collect)
    }

    #[test]
    fn each_kind_of_specification_finds_its_keys() {
        assert_eq!(positions(KeySpec::range(1, -1, 2, &[]), "mset a 1 b 2"), Some(vec![1, 3]));
        assert_eq!(positions(KeySpec::range(1, -2, 1, &[]), "blpop a b 0"), Some(vec![1, 2]));
        assert_eq!(positions(KeySpec::counted(2, &[]), "eval s 2 a b c"), Some(vec![3, 4]));
        assert_eq!(positions(KeySpec::counted(2, &[]), "eval s 0"), Some(vec![]));
        for count in ["2", "-1", "x", "9223372036854775807"] {
            assert_eq!(positions(KeySpec::counted(2, &[]), &format!("eval s {count} a")), None);
        }
        let begin = Begin::Keyword { word: "STREAMS", from: 1 };
        let streams = KeySpec::new(begin, Find::Range { last: -1, step: 1, limit: 2 }, &[]);
        assert_eq!(positions(streams, "xread count 1 streams a b 0 0"), Some(vec![4, 5]));
    }
}
