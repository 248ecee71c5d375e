//! One `redis.call` in the source, and which of its arguments can be keys.

use std::ops::RangeInclusive;
use std::sync::Arc;

use darter_commands::spec::{Begin, Find, KeySpec, KeyUse};
use darter_resp::number::parse_int;

use super::template::Template;

/// The most names, or subcommands, that one call may choose among.
const MAX_NAMES: usize = 8;

/// The keys that a command can touch.
#[derive(Clone, Copy, Debug)]
pub enum KeyAccess {
    Keys(&'static [KeySpec]),
    /// It depends on the subcommand.
    BySubcommand,
    /// Keys that it does not name, or the whole keyspace.
    Anywhere,
}

/// Looks a command's keys up by its name and any subcommand, in upper or lower case.
pub type KeyAccessOf<'a> = &'a dyn Fn(&[u8], Option<&[u8]>) -> KeyAccess;

/// Hears of a template that can be a key, and returns `None` to end the search.
pub type OnKey<'a> = &'a mut dyn FnMut(&Arc<Template>) -> Option<()>;

#[derive(Debug)]
pub enum Argument {
    Unknown,
    OneOf(Vec<Arc<Template>>),
}

#[derive(Debug)]
pub struct Command {
    /// The name is the first.
    pub arguments: Vec<Argument>,
    /// Stands for any further arguments, if their number can vary.
    pub rest: Option<Argument>,
}

impl Command {
    /// What the argument at a position can be, if that is known.
    fn argument(&self, position: usize) -> Option<&[Arc<Template>]> {
        match self.arguments.get(position).or(self.rest.as_ref()) {
            Some(Argument::Unknown) => None,
            Some(Argument::OneOf(templates)) => Some(templates),
            None => Some(&[]),
        }
    }

    /// What its name can be, at position 0, or its subcommand, at 1.
    pub fn names(&self, position: usize) -> Option<&[Arc<Template>]> {
        self.argument(position).filter(|names| names.len() <= MAX_NAMES)
    }

    /// What any of its arguments is known to be.
    pub fn templates(&self) -> impl Iterator<Item = &Arc<Template>> {
        (0..=self.arguments.len()).filter_map(|position| self.argument(position)).flatten()
    }

    /// Reports what can be a key if the command is called `name`. Returns `None` if anything can.
    pub fn for_each_key(
        &self,
        name: &[u8],
        key_access: KeyAccessOf<'_>,
        found: OnKey<'_>,
    ) -> Option<()> {
        match key_access(name, None) {
            KeyAccess::BySubcommand => self.names(1)?.iter().try_for_each(|subcommand| {
                self.report_keys(key_access(name, Some(subcommand.literal()?)), found)
            }),
            access => self.report_keys(access, found),
        }
    }

    fn report_keys(&self, access: KeyAccess, found: OnKey<'_>) -> Option<()> {
        let KeyAccess::Keys(specs) = access else { return None };
        let listed = self.arguments.len();
        for spec in specs.iter().filter(|spec| !spec.uses.has(KeyUse::NotKey)) {
            let (positions, step) = self.key_positions(spec)?;
            let reaches_rest = !positions.is_empty() && *positions.end() >= listed;
            let positions = positions.step_by(step).take_while(|position| *position < listed);
            for position in positions.chain(reaches_rest.then_some(listed)) {
                self.argument(position)?.iter().try_for_each(&mut *found)?;
            }
        }
        Some(())
    }

    /// The positions that can hold keys by one specification, and the step between them.
    fn key_positions(&self, spec: &KeySpec) -> Option<(RangeInclusive<usize>, usize)> {
        match (spec.begin, spec.find) {
            (Begin::Index(first), Find::Range { last, step, .. }) => {
                Some((first..=self.last_key(first, last), step))
            }
            (Begin::Index(index), Find::Counted { step }) => {
                let last = self.max_count(index).saturating_mul(step).saturating_add(index);
                Some((index + 1..=last, step))
            }
            (Begin::Keyword { word, from }, Find::Range { last, limit, .. }) => {
                let from = usize::try_from(from).ok()?;
                Some((self.keys_after(word, from, last, limit), 1))
            }
            _ => None,
        }
    }

    /// `last` counts on from `first`, or back from the end if it is negative.
    fn last_key(&self, first: usize, last: isize) -> usize {
        let can_go_on = self.argument(self.arguments.len()).is_none_or(|rest| !rest.is_empty());
        match usize::try_from(last) {
            Ok(last) => first + last,
            Err(_) if can_go_on => usize::MAX,
            Err(_) => self.arguments.len().saturating_add_signed(last),
        }
    }

    /// The most that the argument at a position can be as a count of keys.
    fn max_count(&self, position: usize) -> usize {
        let count = |template: &Arc<Template>| match template.literal() {
            Some(text) => parse_int(text).and_then(|it| usize::try_from(it).ok()).unwrap_or(0),
            None => usize::MAX,
        };
        self.argument(position).map_or(usize::MAX, |it| it.iter().map(count).max().unwrap_or(0))
    }

    /// Spans the keys that follow any argument that can be `word`, since the first such may be only
    /// another option's value. With a `limit` of 2 they are exactly the first half of what follows.
    fn keys_after(
        &self,
        word: &str,
        from: usize,
        last: isize,
        limit: usize,
    ) -> RangeInclusive<usize> {
        let (mut lowest, mut highest) = (usize::MAX, 0);
        for position in 1..=self.arguments.len() {
            let is_word = |template: &Arc<Template>| match template.literal() {
                Some(text) => text.eq_ignore_ascii_case(word.as_bytes()),
                None => position >= from,
            };
            if !self.argument(position).map_or(position >= from, |it| it.iter().any(is_word)) {
                continue;
            }
            let (first, left) = (position + 1, self.arguments.len().saturating_sub(position + 1));
            let last = match self.rest {
                None if left == 0 || !left.is_multiple_of(limit.max(1)) => continue,
                None if limit > 1 => position + left / limit,
                _ => self.last_key(first, last),
            };
            (lowest, highest) = (lowest.min(first), highest.max(last));
        }
        lowest..=highest
    }
}
