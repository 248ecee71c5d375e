//! Reads statements and the bodies of functions.

use std::mem;

use super::lexer::Token;
use super::parser::{Frame, Parser, Place};
use super::program::{Cell, Function, Level, List, Operation};
use super::value::Value;

impl<'a> Parser<'a> {
    pub fn block(&mut self) -> Option<()> {
        self.scope(Self::statements)
    }

    fn statements(&mut self) -> Option<()> {
        while !self.at_block_end() {
            self.statement()?;
            self.accept(";");
        }
        Some(())
    }

    fn at_block_end(&self) -> bool {
        matches!(self.token, Token::End | Token::Symbol("end" | "else" | "elseif" | "until"))
    }

    fn statement(&mut self) -> Option<()> {
        if matches!(self.token, Token::Name(_) | Token::Symbol("(")) {
            return self.call_or_assignment();
        }
        match self.advance()? {
            Token::Symbol("local") => self.local(),
            Token::Symbol("function") => self.function_statement(),
            Token::Symbol("if") => self.conditional(),
            Token::Symbol("for") => self.scope(Self::for_loop),
            Token::Symbol("do") => self.block().and_then(|()| self.expect("end")),
            Token::Symbol("while") => self.single().and_then(|_| self.loop_body()),
            Token::Symbol("repeat") => self.scope(|parser| {
                parser.statements()?;
                parser.expect("until")?;
                parser.single().map(drop)
            }),
            Token::Symbol("return") if !self.at_block_end() && self.token != Token::Symbol(";") => {
                let results = self.list(None)?;
                self.frame.returns.push(results);
                Some(())
            }
            Token::Symbol("return" | "break") => Some(()),
            _ => None,
        }
    }

    fn conditional(&mut self) -> Option<()> {
        loop {
            self.single()?;
            self.expect("then")?;
            self.block()?;
            if !self.accept("elseif") {
                break;
            }
        }
        if self.accept("else") {
            self.block()?;
        }
        self.expect("end")
    }

    fn for_loop(&mut self) -> Option<()> {
        let names = self.names()?;
        let is_numeric = self.advance()? == Token::Symbol("=");
        let values = self.list(Some(3))?;
        let variables: Vec<_> = names.into_iter().map(|name| self.declare(name)).collect();
        if is_numeric {
            self.emit(Operation::Copy { from: Cell::SCALAR, to: variables[0] });
        } else {
            let control = self.compute(|to| Operation::Copy { from: values.get(2), to });
            self.emit(Operation::Copy { from: variables[0], to: control });
            let (arguments, results) = (List::of([values.get(1), control]), List::of(variables));
            self.emit(Operation::Call { function: values.get(0), arguments, results });
        }
        self.loop_body()
    }

    fn loop_body(&mut self) -> Option<()> {
        self.expect("do")?;
        self.block()?;
        self.expect("end")
    }

    fn local(&mut self) -> Option<()> {
        if self.accept("function") {
            let name = self.name()?;
            let (to, from) = (self.declare(name), self.function_body(None)?);
            self.emit(Operation::Copy { from, to });
            return Some(());
        }
        let names = self.names()?;
        let values = if self.accept("=") { self.list(Some(names.len()))? } else { List::default() };
        for (position, name) in names.into_iter().enumerate() {
            let to = self.declare(name);
            self.emit(Operation::Copy { from: values.get(position), to });
        }
        Some(())
    }

    fn function_statement(&mut self) -> Option<()> {
        let name = self.name()?;
        let (mut table, mut place, mut receiver) = (self.read(name), Place::Variable(name), None);
        while self.token != Token::Symbol("(") {
            receiver = (self.advance()? == Token::Symbol(":")).then_some(&b"self"[..]);
            let key = self.field_name()?;
            place = Place::Field { table, key };
            table = self.compute(|to| Operation::Index { table, key, to });
        }
        let function = self.function_body(receiver)?;
        self.assign(place, function);
        Some(())
    }

    /// Reads a function from its parameters to its `end`.
    pub fn function_body(&mut self, receiver: Option<&'a [u8]>) -> Option<Cell> {
        let frame = Frame { level: Level::Nested, varargs: Cell::NIL, returns: Vec::new() };
        let outer = mem::replace(&mut self.frame, frame);
        let parameters = self.scope(|parser| {
            let parameters = parser.parameters(receiver)?;
            parser.statements().map(|()| parameters)
        })?;
        self.expect("end")?;
        let (level, returns) = (outer.level, mem::replace(&mut self.frame, outer).returns);
        self.program.functions.push(Function { level, parameters, returns, has_escaped: false });
        Some(self.program.constant(Value::Function(self.program.functions.len() - 1)))
    }

    fn parameters(&mut self, receiver: Option<&'a [u8]>) -> Option<List> {
        let mut parameters = List::default();
        parameters.cells.extend(receiver.map(|name| self.declare(name)));
        self.expect("(")?;
        while !self.accept(")") {
            if self.accept("...") {
                parameters.rest = Some(self.varargs());
            } else {
                let name = self.name()?;
                parameters.cells.push(self.declare(name));
            }
            self.accept(",");
        }
        Some(parameters)
    }

    /// Lua 5.1 also gives a function its extra arguments in a local table, with their count.
    fn varargs(&mut self) -> Cell {
        self.frame.varargs = self.program.new_cell();
        let (table, to) = (self.program.new_table(Level::Nested, None), self.declare(b"arg"));
        self.emit(Operation::Copy { from: table, to });
        for value in [self.frame.varargs, Cell::SCALAR] {
            self.emit(Operation::Store { table, key: Cell::SCALAR, value });
        }
        self.frame.varargs
    }

    fn call_or_assignment(&mut self) -> Option<()> {
        let mut places = Vec::new();
        loop {
            let (_, place) = self.suffixed()?;
            if !matches!(self.token, Token::Symbol("," | "=")) {
                return Some(());
            }
            places.push(place?);
            if self.advance()? == Token::Symbol("=") {
                break;
            }
        }
        let values = self.list(Some(places.len()))?;
        for (position, place) in places.into_iter().enumerate() {
            self.assign(place, values.get(position));
        }
        Some(())
    }

    fn names(&mut self) -> Option<Vec<&'a [u8]>> {
        let mut names = vec![self.name()?];
        while self.accept(",") {
            names.push(self.name()?);
        }
        Some(names)
    }
}
