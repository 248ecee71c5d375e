//! A command's row in the table. Routing, ACL checks, arity errors and COMMAND derive from it.

mod command;
mod flags;
mod keys;

use std::ops::Range;

use darter_resp::{Args, Reply};

pub use command::{Action, Command, Handler};
pub use flags::{Bits, Categories, Category, Flag, Flags, KeyUse, KeyUses, Named};
pub use keys::{Begin, Find, KeyFinder, KeySpec, MalformedKeys};

#[derive(Clone, Copy)]
pub struct Spec {
    /// In lower case; `object|encoding` for a subcommand.
    pub name: &'static str,
    /// How many arguments it takes, counting its name; at least that many if negative.
    pub arity: i32,
    pub flags: Flags,
    categories: Categories,
    pub keys: &'static [KeySpec],
    finder: Option<KeyFinder>,
    pub reach: Reach,
    pub channels: Option<ChannelUse>,
    /// Finds the option of a whole request, if any, that reads keys by a pattern.
    pub key_patterns: Option<fn(Args) -> Option<&'static str>>,
    /// Whether the argument at a position of a whole request is kept out of MONITOR and SLOWLOG.
    secrets: Option<fn(Args, usize) -> bool>,
    pub tips: &'static [&'static str],
    pub docs: Docs,
}

/// Which shards a command needs.
#[derive(Clone, Copy)]
pub enum Reach {
    /// Those of its keys, all at once.
    Keys,
    /// Those of its keys, one key at a time: the command is equivalent to a series of one-key
    /// commands.
    EachKey(Gather),
    /// Every shard, one at a time: each answers for its own keys.
    EachShard(Scatter),
    /// Every shard.
    Everything,
    /// Every shard if the function says so of the whole request, else those of its keys.
    EverythingIf(fn(Args) -> bool),
}

/// How a command of [`Reach::EachShard`] is sent out and put together. Both take the whole request.
#[derive(Clone, Copy)]
pub struct Scatter {
    /// The index of the one shard that can answer alone, if there is one. A request that will fail
    /// has to have one.
    pub only: fn(Args) -> Option<usize>,
    /// Makes the reply from those of the shards, which follow each other in the bytes.
    pub merge: fn(Args, &[u8], &mut Reply),
}

/// Which arguments are channels, for access control.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChannelUse {
    /// The first.
    Publish,
    Channels,
    Patterns,
}

impl ChannelUse {
    pub fn positions(self, request: Args) -> Range<usize> {
        if self == ChannelUse::Publish { 1..2 } else { 1..request.len() }
    }
}

/// Whether `option` is so many arguments before a position of a whole request.
pub fn follows(request: Args, position: usize, distance: usize, option: &str) -> bool {
    let before = position.checked_sub(distance);
    before.is_some_and(|before| request[before].eq_ignore_ascii_case(option.as_bytes()))
}

/// How the replies for single keys make up the reply of a [`Reach::EachKey`] command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gather {
    Array,
    Sum,
    Ok,
}

#[derive(Clone, Copy)]
pub struct Docs {
    /// The Redis version that introduced the command.
    pub since: &'static str,
    /// The arguments after the name, as a manual writes them: `key [NX | XX] [EX seconds]`,
    /// `<LEFT | RIGHT>` for a required choice, and `key [key ...]` for repetition.
    pub syntax: &'static str,
    pub summary: &'static str,
    /// Later versions, each with the arguments that it added.
    pub added: &'static [(&'static str, &'static str)],
}

impl Spec {
    pub const fn new(name: &'static str, arity: i32) -> Self {
        Spec {
            name,
            arity,
            flags: Flags::NONE,
            categories: Categories::NONE,
            keys: &[],
            finder: None,
            reach: Reach::Keys,
            channels: None,
            key_patterns: None,
            secrets: None,
            tips: &[],
            docs: Docs { since: "", syntax: "", summary: "", added: &[] },
        }
    }

    pub const fn flags(self, flags: &[Flag]) -> Self {
        Spec { flags: Flags::of(flags), ..self }
    }

    /// Adds to the flags.
    pub const fn also(self, flags: &[Flag]) -> Self {
        Spec { flags: self.flags.with(Flags::of(flags)), ..self }
    }

    pub const fn channels(self, usage: ChannelUse) -> Self {
        Spec { channels: Some(usage), ..self }
    }

    pub const fn key_patterns(self, find: fn(Args) -> Option<&'static str>) -> Self {
        Spec { key_patterns: Some(find), ..self }
    }

    pub const fn secrets(self, test: fn(Args, usize) -> bool) -> Self {
        Spec { secrets: Some(test), ..self }
    }

    /// The ACL categories that do not follow from the flags.
    pub const fn acl(self, categories: &[Category]) -> Self {
        Spec { categories: Categories::of(categories), ..self }
    }

    pub const fn keys(self, keys: &'static [KeySpec]) -> Self {
        Spec { keys, ..self }
    }

    /// Overrides the key specifications where they are incomplete or their uses vary.
    pub const fn finds_keys(self, finder: KeyFinder) -> Self {
        Spec { finder: Some(finder), ..self }
    }

    pub const fn reach(self, reach: Reach) -> Self {
        Spec { reach, ..self }
    }

    pub const fn tips(self, tips: &'static [&'static str]) -> Self {
        Spec { tips, ..self }
    }

    pub const fn docs(
        self,
        since: &'static str,
        syntax: &'static str,
        summary: &'static str,
    ) -> Self {
        Spec { docs: Docs { since, syntax, summary, added: self.docs.added }, ..self }
    }

    pub const fn added(self, added: &'static [(&'static str, &'static str)]) -> Self {
        Spec { docs: Docs { added, ..self.docs }, ..self }
    }

    /// A whole request, with a placeholder for each password and each name that goes with one.
    pub fn redact<'a>(
        &self,
        request: Args<'a>,
    ) -> impl ExactSizeIterator<Item = &'a [u8]> + use<'a> {
        let secrets = self.secrets;
        let is_secret = move |position| secrets.is_some_and(|test| test(request, position));
        request.enumerate().map(move |(at, it)| if is_secret(at) { b"(redacted)" } else { it })
    }

    /// Whether a request of `count` arguments, its name included, fits the arity.
    #[inline]
    pub fn accepts(&self, count: usize) -> bool {
        let arity = self.arity.unsigned_abs() as usize;
        count == arity || (self.arity < 0 && count > arity)
    }

    /// Every ACL category, with those that the flags imply.
    pub fn categories(&self) -> Categories {
        let scripting = self.categories.has(Category::Scripting);
        let implied = self.flags.iter().map(|flag| match flag {
            Flag::Write => Categories::of(&[Category::Write]),
            Flag::ReadOnly if !scripting => Categories::of(&[Category::Read]),
            Flag::Admin => Categories::of(&[Category::Admin, Category::Dangerous]),
            Flag::PubSub => Categories::of(&[Category::PubSub]),
            Flag::Blocking => Categories::of(&[Category::Blocking]),
            _ => Categories::NONE,
        });
        let speed = if self.flags.has(Flag::Fast) { Category::Fast } else { Category::Slow };
        implied.fold(self.categories.with(Categories::of(&[speed])), Categories::with)
    }

    /// Reports the position and uses of each key of a whole request that fits the arity.
    pub fn for_each_key(
        &self,
        request: Args,
        mut found: impl FnMut(usize, KeyUses),
    ) -> Result<(), MalformedKeys> {
        if let Some(finder) = self.finder {
            return finder(request, &mut found);
        }
        for spec in self.keys.iter().filter(|spec| !spec.uses.has(KeyUse::NotKey)) {
            spec.positions(request)?.for_each(|position| found(position, spec.uses));
        }
        Ok(())
    }
}
