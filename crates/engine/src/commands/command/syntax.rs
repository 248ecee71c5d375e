//! The argument tree of COMMAND DOCS, derived from a row's syntax.

use darter_commands::Spec;

/// The type of an argument, by its name. Any other is a string.
const KINDS: &[(&str, &str)] = &[
    ("key", "key key1 key2 newkey source sourcekey src destination destkey dst"),
    ("pattern", "pattern by-pattern get-pattern"),
    ("unix-time", "unix-time-seconds unix-time-milliseconds"),
    ("double", "height latitude longitude radius score timeout width"),
    (
        "integer",
        "bit bits client-id count cursor db decrement destination-db end entries-added \
         entries-read frequency increment index index1 index2 len limit maxage milliseconds \
         min-idle-time min-match-len ms numfields numids numkeys numlocal numreplicas offset port \
         protover rank seconds start stop ttl version weight",
    ),
];

/// The name of a choice, by its first word. Any other is named after all of its alternatives.
const CHOICES: &[(&str, &str)] = &[
    ("condition", "NX FNX IFEQ KEEPREF"),
    ("expiration", "EX"),
    ("comparison", "GT"),
    ("order", "ASC"),
    ("unit", "M BYTE"),
    ("flush-type", "ASYNC"),
];

#[derive(Debug, Default)]
pub struct Argument {
    pub name: String,
    pub kind: &'static str,
    /// The keyword that introduces the argument.
    pub token: Option<&'static str>,
    pub key_spec: Option<usize>,
    pub since: Option<&'static str>,
    pub is_optional: bool,
    pub repeats: bool,
    pub repeats_token: bool,
    /// The alternatives of a `oneof`, or the members of a `block`.
    pub parts: Vec<Argument>,
}

pub fn arguments(spec: &Spec) -> Vec<Argument> {
    let terms = parse(&mut words(spec.docs.syntax), Brackets::Angle).choices;
    Builder { spec, keys: 0 }.sequence(&terms[0])
}

fn look_up(table: &[(&'static str, &str)], word: &str) -> Option<&'static str> {
    table.iter().find(|(_, words)| words.split(' ').any(|it| it == word)).map(|(found, _)| *found)
}

/// Each bracket is a word of its own.
fn words(syntax: &'static str) -> impl Iterator<Item = &'static str> {
    const BRACKETS: [char; 4] = ['[', ']', '<', '>'];
    let pieces = syntax.split(' ').flat_map(|word| word.split_inclusive(BRACKETS));
    let halves = pieces.flat_map(|it| <[_; 2]>::from(it.split_at(it.find(BRACKETS).unwrap_or(0))));
    halves.filter(|word| !word.is_empty())
}

#[derive(PartialEq)]
enum Term {
    Word(&'static str),
    Group(Group),
}

#[derive(Clone, Copy, PartialEq)]
enum Brackets {
    /// Around what may be left out.
    Square,
    Angle,
}

#[derive(PartialEq)]
struct Group {
    brackets: Brackets,
    repeats: bool,
    choices: Vec<Vec<Term>>,
}

/// Reads up to the closing bracket, or the end.
fn parse(words: &mut impl Iterator<Item = &'static str>, brackets: Brackets) -> Group {
    let (mut choices, mut terms, mut repeats) = (Vec::new(), Vec::new(), false);
    while let Some(word) = words.next() {
        match word {
            "]" | ">" => break,
            "..." => repeats = true,
            "|" => choices.push(std::mem::take(&mut terms)),
            "<" => terms.push(Term::Group(parse(words, Brackets::Angle))),
            "[" => {
                let mut group = parse(words, Brackets::Square);
                // `a b [a b ...]` is one argument, which is required and repeats.
                if group.repeats && terms.ends_with(&group.choices[0]) {
                    terms.truncate(terms.len() - group.choices[0].len());
                    group.brackets = Brackets::Angle;
                }
                terms.push(Term::Group(group));
            }
            _ => terms.push(Term::Word(word)),
        }
    }
    choices.push(terms);
    Group { brackets, repeats, choices }
}

struct Builder<'a> {
    spec: &'a Spec,
    /// How many key arguments there have been.
    keys: usize,
}

impl Builder<'_> {
    fn sequence(&mut self, terms: &[Term]) -> Vec<Argument> {
        let mut arguments: Vec<Argument> = Vec::new();
        for term in terms {
            let mut argument = match term {
                Term::Word(word) => self.word(word),
                Term::Group(group) => self.group(group),
            };
            let introduces = |last: &mut Argument| {
                let is_plain = last.kind == "pure-token" && !last.is_optional;
                is_plain && argument.token.is_none() && !argument.is_optional
            };
            if let Some(keyword) = arguments.pop_if(introduces) {
                argument.token = keyword.token;
            }
            arguments.push(argument);
        }
        arguments
    }

    fn word(&mut self, word: &'static str) -> Argument {
        if !word.contains(|letter: char| letter.is_ascii_lowercase()) {
            return Argument { token: Some(word), ..self.named(word.to_lowercase(), "pure-token") };
        }
        let (kind, specs) = (look_up(KINDS, word).unwrap_or("string"), self.spec.keys.len());
        match kind {
            "key" if specs == 0 => self.named(word.into(), "string"),
            "key" => {
                // SORT has a specification for its patterns between those of its two keys.
                let is_last = word == "destination" && self.keys > 0;
                let index = if is_last { specs - 1 } else { self.keys.min(specs - 1) };
                self.keys += 1;
                Argument { key_spec: Some(index), ..self.named(word.into(), kind) }
            }
            _ => self.named(word.into(), kind),
        }
    }

    fn group(&mut self, group: &Group) -> Argument {
        let mut parts: Vec<_> = group.choices.iter().map(|terms| self.block(terms)).collect();
        let mut argument = match parts.len() {
            1 => parts.remove(0),
            _ => {
                let known = parts[0].token.and_then(|token| look_up(CHOICES, token));
                let name = known.map_or_else(|| joined(&parts, "-or-"), String::from);
                Argument { parts, ..self.named(name, "oneof") }
            }
        };
        argument.is_optional |= group.brackets == Brackets::Square;
        argument.repeats |= group.repeats;
        argument.repeats_token |= group.repeats && argument.token.is_some();
        argument
    }

    fn block(&mut self, terms: &[Term]) -> Argument {
        let mut parts = self.sequence(terms);
        match parts.len() {
            1 => parts.remove(0),
            _ => {
                let name = joined(&parts, "-");
                Argument { parts, ..self.named(name, "block") }
            }
        }
    }

    fn named(&self, name: String, kind: &'static str) -> Argument {
        let since = look_up(self.spec.docs.added, &name);
        Argument { name, kind, since, ..Argument::default() }
    }
}

fn joined(parts: &[Argument], joint: &str) -> String {
    parts.iter().map(|part| part.name.as_str()).collect::<Vec<_>>().join(joint)
}
