//! Proves from source alone that code can touch no key but those it is given.
//!
//! This is an escape analysis, with a [`Value`] standing for each expression. It tracks the table
//! of keys, `redis` and `redis.call`. Each may be used in the few ways whose effect is known, or be
//! given a local name that is never assigned again. Any other use is an escape and ends the proof,
//! as does a command whose key is not plainly one of the given keys.
//!
//! A confined library runs on several cores at once, each with a copy of its variables. So the proof
//! also ends unless every top-level variable that its functions read is a constant.

mod expression;
mod lexer;
mod statement;

use ahash::AHashSet;
use lexer::{Lexer, Token};

use crate::dialect::Dialect;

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
pub enum KeyAccess {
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

/// Looks a command's keys up by its name, in upper or lower case.
pub type KeyAccessOf<'a> = &'a dyn Fn(&[u8]) -> KeyAccess;

/// What is known of an expression.
#[derive(Clone, Copy, PartialEq)]
enum Value<'a> {
    Unknown,
    /// Any number of unknown values: a call or `...`.
    UnknownList,
    Text(&'a [u8]),
    /// Some other value that cannot change, such as a number. Only a library's top level, where no
    /// metamethod can exist, relies on this.
    Constant,
    /// A table of constants at a library's top level. It cannot change unless it escapes.
    ConstantTable,
    /// A declared key, or nil.
    Key,
    /// Any number of declared keys.
    KeyList,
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

impl Value<'_> {
    fn is_constant(self) -> bool {
        matches!(self, Value::Text(_) | Value::Constant)
    }
}

/// Identifies a variable or a function by its distance from the end of the source.
type Site = usize;

struct Variable<'a> {
    name: &'a [u8],
    site: Site,
    value: Value<'a>,
    /// How many functions enclose it.
    nesting: usize,
}

/// What one pass learns for the next, since a variable may be used before it is reassigned.
#[derive(Default)]
struct Facts {
    reassigned: AHashSet<Site>,
    registered: AHashSet<Site>,
    /// Functions that Lua code may call, with any arguments.
    escaped: AHashSet<Site>,
}

/// One pass over the source. Its methods return `None` on source they cannot follow.
struct Analysis<'a> {
    lexer: Lexer<'a>,
    token: Token<'a>,
    dialect: Dialect,
    key_access: KeyAccessOf<'a>,
    scope: Vec<Variable<'a>>,
    nesting: usize,
    facts: &'a mut Facts,
    confinement: Confinement,
}

/// The source must compile, which bounds its nesting and so the recursion here.
pub fn prove(source: &[u8], dialect: Dialect, key_access: KeyAccessOf<'_>) -> Confinement {
    if source.len() > MAX_SOURCE_BYTES {
        return Confinement::AnyKey;
    }
    let mut facts = Facts::default();
    let mut pass = || {
        let mut analysis = Analysis {
            lexer: Lexer(source),
            token: Token::End,
            dialect,
            key_access,
            scope: Vec::new(),
            nesting: 0,
            facts: &mut facts,
            confinement: Confinement::DeclaredKeys,
        };
        analysis.advance()?;
        analysis.block()?;
        (analysis.token == Token::End).then_some(analysis.confinement)
    };
    // The first pass finds the reassigned variables. Only a library needs the second, which finds
    // the functions that only the server calls.
    pass();
    if dialect == Dialect::Functions {
        pass();
    }
    pass().unwrap_or(Confinement::AnyKey)
}

impl<'a> Analysis<'a> {
    fn advance(&mut self) -> Option<Token<'a>> {
        Some(std::mem::replace(&mut self.token, self.lexer.token()?))
    }

    fn expect(&mut self, symbol: &'static str) -> Option<()> {
        (self.advance()? == Token::Symbol(symbol)).then_some(())
    }

    fn accept(&mut self, symbol: &'static str) -> bool {
        self.token == Token::Symbol(symbol) && self.advance().is_some()
    }

    fn name(&mut self) -> Option<&'a [u8]> {
        if let Token::Name(name) = self.advance()? { Some(name) } else { None }
    }

    fn site(&self) -> Site {
        self.lexer.0.len()
    }

    /// Notes that a value goes where the analysis cannot follow it.
    fn escape(&mut self, value: Value<'a>) {
        match value {
            Value::KeyTable
            | Value::KeyIterator
            | Value::Api
            | Value::Call
            | Value::Register
            | Value::ConstantTable => {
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
            self.escape(value);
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
            let may_outlive_call = self.dialect == Dialect::Functions && nesting < self.nesting;
            if may_outlive_call && matches!(value, Value::Key | Value::KeyTable) {
                self.escape(value);
                return Value::Unknown;
            }
            if may_outlive_call && nesting == 0 && value == Value::Unknown {
                self.confinement = Confinement::AnyKey;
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
        let (first, last, step) = match (self.key_access)(name) {
            KeyAccess::Nothing => return true,
            KeyAccess::Anywhere => return false,
            KeyAccess::Arguments { first, last, step } => (first, last, step),
        };
        // Only the last argument can expand to several values, which may fill any later position.
        let tail = arguments[arguments.len() - 1];
        let is_variadic = matches!(tail, Value::KeyList | Value::UnknownList);
        let last = match usize::try_from(last) {
            Ok(last) => last,
            Err(_) if is_variadic => usize::MAX,
            Err(_) => arguments.len().saturating_add_signed(last),
        };
        let mut keys = arguments.iter().take(last.saturating_add(1)).skip(first).step_by(step);
        keys.all(|key| matches!(key, Value::Key | Value::KeyList))
            && (tail != Value::UnknownList || last < arguments.len() - 1)
    }
}
