//! The parser's state: its tokens, and which variable each name means.

use ahash::AHashMap;

use super::builtin::{self, Builtin};
use super::lexer::{Lexer, Token};
use super::program::{Cell, Level, List, Operation, Program};
use super::value::Value;
use crate::dialect::Dialect;

/// Its methods return `None` on source that they cannot follow.
pub struct Parser<'a> {
    pub lexer: Lexer<'a>,
    pub token: Token<'a>,
    pub program: Program,
    pub frame: Frame,
    dialect: Dialect,
    visible: AHashMap<&'a [u8], Variable>,
    /// The names that the open blocks have declared, each with the variable that it hides.
    declared: Vec<(&'a [u8], Option<Variable>)>,
}

/// The function that is being read.
pub struct Frame {
    pub level: Level,
    /// What `...` stands for.
    pub varargs: Cell,
    pub returns: Vec<List>,
}

#[derive(Clone, Copy)]
struct Variable {
    cell: Cell,
    level: Level,
}

/// Something that can be assigned to.
#[derive(Clone, Copy)]
pub enum Place<'a> {
    Variable(&'a [u8]),
    Field { table: Cell, key: Cell },
}

pub fn parse(source: &[u8], dialect: Dialect) -> Option<Program> {
    let mut parser = Parser {
        lexer: Lexer(source),
        token: Token::End,
        program: Program::new(),
        frame: Frame { level: Level::Top, varargs: Cell::NIL, returns: Vec::new() },
        dialect,
        visible: AHashMap::new(),
        declared: Vec::new(),
    };
    parser.advance()?;
    parser.block()?;
    (parser.token == Token::End).then_some(parser.program)
}

impl<'a> Parser<'a> {
    pub fn advance(&mut self) -> Option<Token<'a>> {
        Some(std::mem::replace(&mut self.token, self.lexer.token()?))
    }

    pub fn expect(&mut self, symbol: &'static str) -> Option<()> {
        (self.advance()? == Token::Symbol(symbol)).then_some(())
    }

    pub fn accept(&mut self, symbol: &'static str) -> bool {
        self.token == Token::Symbol(symbol) && self.advance().is_some()
    }

    pub fn name(&mut self) -> Option<&'a [u8]> {
        if let Token::Name(name) = self.advance()? { Some(name) } else { None }
    }

    pub fn emit(&mut self, operation: Operation) {
        self.program.operations.push((operation, self.frame.level));
    }

    /// Emits an operation with a new cell for its result.
    pub fn compute(&mut self, operation: impl FnOnce(Cell) -> Operation) -> Cell {
        let to = self.program.new_cell();
        self.emit(operation(to));
        to
    }

    /// Forgets the variables that `body` declares once it is done.
    pub fn scope<T>(&mut self, body: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let outer = self.declared.len();
        let result = body(self);
        for (name, hidden) in self.declared.drain(outer..).rev() {
            match hidden {
                Some(variable) => self.visible.insert(name, variable),
                None => self.visible.remove(name),
            };
        }
        result
    }

    pub fn declare(&mut self, name: &'a [u8]) -> Cell {
        let variable = Variable { cell: self.program.new_cell(), level: self.frame.level };
        self.declared.push((name, self.visible.insert(name, variable)));
        variable.cell
    }

    pub fn read(&mut self, name: &[u8]) -> Cell {
        if let Some(variable) = self.visible.get(name) {
            if variable.level != self.frame.level {
                self.program.captured.insert(variable.cell);
            }
            return variable.cell;
        }
        self.program.leaks_api |= builtin::opens_globals(name);
        self.program.has_metatables |= builtin::opens_metatables(name);
        match (name, self.dialect, Builtin::global(name)) {
            (b"KEYS", Dialect::Eval, _) => self.program.inputs[0],
            (b"ARGV", Dialect::Eval, _) => self.program.inputs[1],
            (.., Some(builtin)) => self.program.constant(Value::Builtin(builtin)),
            (.., None) => Cell::UNKNOWN,
        }
    }

    pub fn assign(&mut self, place: Place<'a>, value: Cell) {
        match place {
            Place::Field { table, key } => self.emit(Operation::Store { table, key, value }),
            Place::Variable(name) => {
                // Assigning to a global is an error, and changes nothing.
                let Some(&Variable { cell, level }) = self.visible.get(name) else { return };
                self.program.assigns_captured |= level != self.frame.level;
                self.emit(Operation::Copy { from: value, to: cell });
            }
        }
    }
}
