//! The walk over expressions: which values are known, and where they go.

use super::{Confinement, Token, Value, Walk};

const BINARY_OPERATORS: [&str; 15] =
    ["+", "-", "*", "/", "%", "^", "..", "==", "~=", "<", "<=", ">", ">=", "and", "or"];

/// Something that can be assigned to.
#[derive(Clone, Copy)]
pub enum Place<'a> {
    Variable(&'a [u8]),
    /// A field of this table.
    Field(Value<'a>),
}

impl<'a> Walk<'a> {
    pub(super) fn lose_expression(&mut self) -> Option<()> {
        let value = self.expression()?;
        self.lose(value);
        Some(())
    }

    pub(super) fn lose_expressions(&mut self) -> Option<()> {
        self.expressions()?.into_iter().for_each(|value| self.lose(value));
        Some(())
    }

    /// A list, in which only the last expression may stand for several values.
    pub(super) fn expressions(&mut self) -> Option<Vec<Value<'a>>> {
        let mut values = Vec::new();
        loop {
            let value = self.expression()?;
            if !self.accept(",") {
                values.push(value);
                return Some(values);
            }
            values.push(self.first_of(value));
        }
    }

    /// What is left of a value where only one fits.
    pub(super) fn first_of(&mut self, value: Value<'a>) -> Value<'a> {
        match value {
            Value::Keys => Value::Key,
            Value::Unknowns | Value::KeyIterator => {
                self.lose(value);
                Value::Unknown
            }
            _ => value,
        }
    }

    /// Precedence does not matter: whatever an operator yields is unknown.
    fn expression(&mut self) -> Option<Value<'a>> {
        let mut value = self.operand()?;
        while matches!(self.token, Token::Mark(mark) if BINARY_OPERATORS.contains(&mark)) {
            self.advance()?;
            let right = self.operand()?;
            self.lose(value);
            self.lose(right);
            value = Value::Unknown;
        }
        Some(value)
    }

    fn operand(&mut self) -> Option<Value<'a>> {
        if matches!(self.token, Token::Name(_) | Token::Mark("(")) {
            return self.suffixed().map(|(value, _)| value);
        }
        Some(match self.advance()? {
            // These only look at their operand, since a precious value has no metamethods.
            Token::Mark("#" | "-" | "not") => self.operand().map(|_| Value::Unknown)?,
            Token::Mark("function") => self.function_body(None)?,
            Token::Mark("{") => self.table(Value::Unknown)?,
            Token::Mark("...") => Value::Unknowns,
            Token::String(Some(text)) => Value::Text(text),
            Token::String(None) | Token::Number | Token::Mark("nil" | "true" | "false") => {
                Value::Unknown
            }
            _ => return None,
        })
    }

    /// A name or a parenthesis, with the fields and calls that follow it.
    pub(super) fn suffixed(&mut self) -> Option<(Value<'a>, Option<Place<'a>>)> {
        let (mut value, mut place) = match self.advance()? {
            Token::Name(name) => (self.read(name), Some(Place::Variable(name))),
            Token::Mark("(") => {
                let inner = self.expression()?;
                self.expect(")")?;
                (self.first_of(inner), None)
            }
            _ => return None,
        };
        loop {
            (value, place) = match self.token {
                Token::Mark("." | "[") => (self.field(value)?, Some(Place::Field(value))),
                Token::Mark("(" | "{") | Token::String(_) => (self.call(value)?, None),
                Token::Mark(":") => {
                    self.lose(value);
                    self.advance()?;
                    self.name()?;
                    (self.call(Value::Unknown)?, None)
                }
                _ => return Some((value, place)),
            };
        }
    }

    fn field(&mut self, table: Value<'a>) -> Option<Value<'a>> {
        let key = if self.advance()? == Token::Mark(".") {
            Value::Text(self.name()?)
        } else {
            let key = self.expression()?;
            self.expect("]")?;
            key
        };
        self.lose(key);
        Some(match (table, key) {
            (Value::KeyTable, _) => Value::Key,
            (Value::Api, Value::Text(b"call" | b"pcall")) => Value::Call,
            (Value::Api, Value::Text(b"register_function")) => Value::Register,
            (Value::Api, Value::Text(_)) => Value::Unknown,
            _ => {
                self.lose(table);
                Value::Unknown
            }
        })
    }

    fn call(&mut self, function: Value<'a>) -> Option<Value<'a>> {
        let arguments = match self.advance()? {
            Token::String(text) => vec![text.map_or(Value::Unknown, Value::Text)],
            Token::Mark("{") => vec![self.table(function)?],
            Token::Mark("(") if self.accept(")") => Vec::new(),
            Token::Mark("(") => {
                let arguments = if function == Value::Register && self.accept("{") {
                    vec![self.table(function)?]
                } else {
                    self.expressions()?
                };
                self.expect(")")?;
                arguments
            }
            _ => return None,
        };
        let (result, followed) = match (function, &arguments[..]) {
            (Value::Unpack, [Value::KeyTable, ..]) => (Value::Keys, 1),
            (Value::Pairs, [Value::KeyTable]) => (Value::KeyIterator, 1),
            (Value::Register, &[Value::Text(_), Value::Function(site)]) => {
                self.facts.registered.insert(site);
                (Value::Unknowns, 2)
            }
            (Value::Call, _) => {
                if !self.stays_confined(&arguments) {
                    self.confinement = Confinement::AnyKey;
                }
                (Value::Unknowns, 0)
            }
            _ => {
                self.lose(function);
                (Value::Unknowns, 0)
            }
        };
        arguments[followed..].iter().for_each(|&argument| self.lose(argument));
        Some(result)
    }

    /// A table constructor after its brace, as the only argument of `consumer`.
    fn table(&mut self, consumer: Value<'a>) -> Option<Value<'a>> {
        while !self.accept("}") {
            if self.accept("[") {
                self.lose_expression()?;
                self.expect("]")?;
                self.expect("=")?;
            } else if matches!(self.token, Token::Name(_))
                && self.lexer.clone().token()? == Token::Mark("=")
            {
                self.advance()?;
                self.advance()?;
            }
            match self.expression()? {
                Value::Function(site) if consumer == Value::Register => {
                    self.facts.registered.insert(site);
                }
                value => self.lose(value),
            }
            if !self.accept(",") {
                self.accept(";");
            }
        }
        Some(Value::Unknown)
    }
}
