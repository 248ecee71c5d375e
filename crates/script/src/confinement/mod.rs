//! Proves from source alone that code can touch no key but those it is given.
//!
//! The source is walked with a [`Value`] standing for each expression. Three values are precious:
//! the table of keys, `redis`, and `redis.call`. Each may be used in the few ways whose effect is
//! known, or be given a local name that is never assigned again. Any other use loses track of it
//! and ends the proof, as does a command whose key is not plainly one of the given keys.

mod expression;
mod lexer;
mod statement;

use ahash::AHashSet;
use lexer::{Lexer, Token};

use crate::sandbox::Dialect;

/// Longer sources get no proof, so that loading one takes little more than compiling it.
const MAX_SOURCE_BYTES: usize = 256 * 1024;

/// The keys that a script or a library can touch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Confinement {
    /// Only those that its caller declares.
    DeclaredKeys,
    AnyKey,
}

/// The keys that a command can touch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    Nothing,
    /// Every `step`th argument from `first` to `last`. The name is argument zero, and a negative
    /// `last` counts from the end.
    Arguments {
        first: usize,
        last: isize,
        step: usize,
    },
    /// Keys at positions that vary, keys that it does not name, or the whole keyspace.
    Anywhere,
}

/// Tells the reach of a command from its name, in any case.
pub type ReachOf<'a> = &'a dyn Fn(&[u8]) -> Reach;

/// What is known of an expression.
#[derive(Clone, Copy, PartialEq)]
enum Value<'a> {
    Unknown,
    /// Any number of unknown values: a call or `...`.
    Unknowns,
    Text(&'a [u8]),
    /// A declared key, or nil.
    Key,
    /// Any number of declared keys.
    Keys,
    KeyTable,
    Api,
    /// `redis.call` or `redis.pcall`.
    Call,
    Register,
    Unpack,
    /// `pairs` or `ipairs`.
    Pairs,
    /// What `pairs` makes of the key table.
    KeyIterator,
    Function(Site),
}

/// Identifies a variable or a function by how much source follows it.
type Site = usize;

struct Variable<'a> {
    name: &'a [u8],
    site: Site,
    value: Value<'a>,
    /// How many functions enclose it.
    nesting: usize,
}

/// What one walk learns for the next, since a use may come before the line that explains it.
#[derive(Default)]
struct Facts {
    reassigned: AHashSet<Site>,
    registered: AHashSet<Site>,
    /// Functions that may be called by anyone, with anything.
    escaped: AHashSet<Site>,
}

/// One walk over the source. Its methods return `None` on source they cannot follow.
struct Walk<'a> {
    lexer: Lexer<'a>,
    token: Token<'a>,
    dialect: Dialect,
    reach_of: ReachOf<'a>,
    scope: Vec<Variable<'a>>,
    nesting: usize,
    facts: &'a mut Facts,
    confinement: Confinement,
}

/// Judges source that compiles, and whose nesting Lua's own parser has therefore bounded.
pub fn prove(source: &[u8], dialect: Dialect, reach_of: ReachOf<'_>) -> Confinement {
    if source.len() > MAX_SOURCE_BYTES {
        return Confinement::AnyKey;
    }
    let mut facts = Facts::default();
    let mut walk = || {
        let mut walk = Walk {
            lexer: Lexer(source),
            token: Token::End,
            dialect,
            reach_of,
            scope: Vec::new(),
            nesting: 0,
            facts: &mut facts,
            confinement: Confinement::DeclaredKeys,
        };
        walk.advance()?;
        walk.block()?;
        (walk.token == Token::End).then_some(walk.confinement)
    };
    // The first walk finds the reassigned variables. Only a library needs the second, which finds
    // the functions that nobody but the server calls.
    walk();
    if dialect == Dialect::Functions {
        walk();
    }
    walk().unwrap_or(Confinement::AnyKey)
}

impl<'a> Walk<'a> {
    fn advance(&mut self) -> Option<Token<'a>> {
        Some(std::mem::replace(&mut self.token, self.lexer.token()?))
    }

    fn expect(&mut self, mark: &'static str) -> Option<()> {
        (self.advance()? == Token::Mark(mark)).then_some(())
    }

    fn accept(&mut self, mark: &'static str) -> bool {
        self.token == Token::Mark(mark) && self.advance().is_some()
    }

    fn name(&mut self) -> Option<&'a [u8]> {
        if let Token::Name(name) = self.advance()? { Some(name) } else { None }
    }

    fn site(&self) -> Site {
        self.lexer.0.len()
    }

    /// Notes that a value goes where the walk cannot follow it.
    fn lose(&mut self, value: Value<'a>) {
        match value {
            Value::KeyTable | Value::KeyIterator | Value::Api | Value::Call => {
                self.confinement = Confinement::AnyKey;
            }
            Value::Function(site) => {
                self.facts.escaped.insert(site);
            }
            _ => {}
        }
    }

    fn declare(&mut self, (name, site): (&'a [u8], Site), mut value: Value<'a>) {
        if self.facts.reassigned.contains(&site) {
            self.lose(value);
            value = Value::Unknown;
        }
        self.scope.push(Variable { name, site, value, nesting: self.nesting });
    }

    fn variable(&self, name: &[u8]) -> Option<&Variable<'a>> {
        self.scope.iter().rfind(|variable| variable.name == name)
    }

    fn read(&mut self, name: &[u8]) -> Value<'a> {
        if let Some(&Variable { value, nesting, .. }) = self.variable(name) {
            // A library's closure can outlive its call, and carry that call's keys into another.
            let may_be_stale = self.dialect == Dialect::Functions && nesting < self.nesting;
            if may_be_stale && matches!(value, Value::Key | Value::KeyTable) {
                self.lose(value);
                return Value::Unknown;
            }
            return value;
        }
        match name {
            b"KEYS" => Value::KeyTable,
            b"redis" | b"server" => Value::Api,
            b"unpack" => Value::Unpack,
            b"pairs" | b"ipairs" => Value::Pairs,
            b"_G" | b"load" | b"loadstring" => {
                self.confinement = Confinement::AnyKey;
                Value::Unknown
            }
            _ => Value::Unknown,
        }
    }

    /// Whether a command with these arguments touches only declared keys.
    fn stays_confined(&self, arguments: &[Value<'a>]) -> bool {
        let Some(&Value::Text(name)) = arguments.first() else { return false };
        let (first, last, step) = match (self.reach_of)(name) {
            Reach::Nothing => return true,
            Reach::Anywhere => return false,
            Reach::Arguments { first, last, step } => (first, last, step),
        };
        // Only the last argument can stand for many, and they would fill every later position.
        let tail = arguments[arguments.len() - 1];
        let is_open = matches!(tail, Value::Keys | Value::Unknowns);
        let last = match usize::try_from(last) {
            Ok(last) => last,
            Err(_) if is_open => usize::MAX,
            Err(_) => arguments.len().saturating_add_signed(last),
        };
        let mut keys = arguments.iter().take(last.saturating_add(1)).skip(first).step_by(step);
        keys.all(|key| matches!(key, Value::Key | Value::Keys))
            && (tail != Value::Unknowns || last < arguments.len() - 1)
    }
}
