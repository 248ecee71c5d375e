//! The analysis of statements: scopes, and what each variable is bound to.

use super::expression::Place;
use super::{Analysis, Site, Token, Value};

impl<'a> Analysis<'a> {
    pub(super) fn block(&mut self) -> Option<()> {
        let outer = self.scope.len();
        self.statements()?;
        self.scope.truncate(outer);
        Some(())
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
        let outer = self.scope.len();
        match self.advance()? {
            Token::Symbol("local") => return self.local(),
            Token::Symbol("function") => self.function_statement()?,
            Token::Symbol("if") => self.conditional()?,
            Token::Symbol("for") => self.for_loop()?,
            Token::Symbol("do") => {
                self.block()?;
                self.expect("end")?;
            }
            Token::Symbol("while") => {
                self.escaping_expression()?;
                self.loop_body()?;
            }
            Token::Symbol("repeat") => {
                self.statements()?;
                self.expect("until")?;
                self.escaping_expression()?;
            }
            Token::Symbol("return") if self.at_block_end() || self.token == Token::Symbol(";") => {}
            Token::Symbol("return") => self.escaping_expressions()?,
            Token::Symbol("break") => {}
            _ => return None,
        }
        self.scope.truncate(outer);
        Some(())
    }

    fn conditional(&mut self) -> Option<()> {
        loop {
            self.escaping_expression()?;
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
        self.advance()?;
        let values = self.expressions()?;
        let is_over_keys = values == [Value::KeyIterator];
        if !is_over_keys {
            values.into_iter().for_each(|value| self.escape(value));
        }
        for (position, name) in names.into_iter().enumerate() {
            self.declare(
                name,
                if is_over_keys && position == 1 { Value::Key } else { Value::Unknown },
            );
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
            let name = self.new_name()?;
            self.declare(name, Value::Function(self.site()));
            return self.function_body(None).map(drop);
        }
        let names = self.names()?;
        let values = if self.accept("=") { self.expressions()? } else { Vec::new() };
        let missing =
            if values.last() == Some(&Value::KeyList) { Value::Key } else { Value::Unknown };
        let mut values = values.into_iter();
        for name in names {
            let value = values.next().map_or(missing, |value| self.first_of(value));
            self.declare(name, value);
        }
        Some(())
    }

    fn function_statement(&mut self) -> Option<()> {
        let name = self.name()?;
        let mut receiver = None;
        if self.token == Token::Symbol("(") {
            self.assign(Place::Variable(name));
        } else {
            let table = self.read(name);
            self.assign(Place::Field(table));
            while self.token != Token::Symbol("(") {
                receiver = (self.advance()? == Token::Symbol(":")).then_some(&b"self"[..]);
                self.name()?;
            }
        }
        self.escape(Value::Function(self.site()));
        self.function_body(receiver).map(drop)
    }

    /// Reads a function from its parameters to its `end`.
    pub(super) fn function_body(&mut self, receiver: Option<&'a [u8]>) -> Option<Value<'a>> {
        let (site, outer) = (self.site(), self.scope.len());
        let is_callback =
            self.facts.registered.contains(&site) && !self.facts.escaped.contains(&site);
        self.nesting += 1;
        if let Some(name) = receiver {
            self.declare((name, site), Value::Unknown);
        }
        self.expect("(")?;
        let mut value = if is_callback { Value::KeyTable } else { Value::Unknown };
        while !self.accept(")") {
            let parameter = if self.accept("...") {
                // Lua 5.1 also gives such a function a local table of its extra arguments.
                value = Value::Unknown;
                (&b"arg"[..], self.site())
            } else {
                self.new_name()?
            };
            self.declare(parameter, std::mem::replace(&mut value, Value::Unknown));
            self.accept(",");
        }
        self.block()?;
        self.nesting -= 1;
        self.scope.truncate(outer);
        self.expect("end")?;
        Some(Value::Function(site))
    }

    fn call_or_assignment(&mut self) -> Option<()> {
        loop {
            let (_, place) = self.suffixed()?;
            if !matches!(self.token, Token::Symbol("," | "=")) {
                return Some(());
            }
            self.assign(place?);
            if self.advance()? == Token::Symbol("=") {
                return self.escaping_expressions();
            }
        }
    }

    fn assign(&mut self, place: Place<'a>) {
        match place {
            Place::Field(table) => self.escape(table),
            // Assigning to a global is an error, and changes nothing.
            Place::Variable(name) => {
                let site = self.variable(name).map(|variable| variable.site);
                self.facts.reassigned.extend(site);
            }
        }
    }

    fn new_name(&mut self) -> Option<(&'a [u8], Site)> {
        let site = self.site();
        Some((self.name()?, site))
    }

    fn names(&mut self) -> Option<Vec<(&'a [u8], Site)>> {
        let mut names = vec![self.new_name()?];
        while self.accept(",") {
            names.push(self.new_name()?);
        }
        Some(names)
    }
}
