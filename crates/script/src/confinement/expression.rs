//! The analysis of expressions: which values are known, and where they go.

use super::{Analysis, Confinement, Token, Value};
use crate::dialect::Dialect;

const BINARY_OPERATORS: [&str; 15] =
    ["+", "-", "*", "/", "%", "^", "..", "==", "~=", "<", "<=", ">", ">=", "and", "or"];

/// Something that can be assigned to.
#[derive(Clone, Copy)]
pub enum Place<'a> {
    Variable(&'a [u8]),
    /// A field of this table.
    Field(Value<'a>),
}

impl<'a> Analysis<'a> {
    pub(super) fn escaping_expression(&mut self) -> Option<()> {
        let value = self.expression()?;
        self.escape(value);
        Some(())
    }

    pub(super) fn escaping_expressions(&mut self) -> Option<()> {
        self.expressions()?.into_iter().for_each(|value| self.escape(value));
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

    /// The first value of what may be a list.
    pub(super) fn first_of(&mut self, value: Value<'a>) -> Value<'a> {
        match value {
            Value::KeyList => Value::Key,
            Value::UnknownList | Value::KeyIterator => {
                self.escape(value);
                Value::Unknown
            }
            _ => value,
        }
    }

    /// Precedence does not matter, since `and` and `or` alone can yield a table or a function.
    fn expression(&mut self) -> Option<Value<'a>> {
        let (mut value, mut result) = (self.operand()?, Value::Constant);
        while matches!(self.token, Token::Symbol(symbol) if BINARY_OPERATORS.contains(&symbol)) {
            if matches!(self.advance()?, Token::Symbol("and" | "or")) {
                result = Value::Unknown;
            }
            let right = self.operand()?;
            self.escape(value);
            self.escape(right);
            value = result;
        }
        Some(value)
    }

    fn operand(&mut self) -> Option<Value<'a>> {
        if matches!(self.token, Token::Name(_) | Token::Symbol("(")) {
            return self.suffixed().map(|(value, _)| value);
        }
        Some(match self.advance()? {
            // The operand does not escape, since a tracked value has no metamethods.
            Token::Symbol("#" | "-" | "not") => self.operand().map(|_| Value::Constant)?,
            Token::Symbol("function") => self.function_body(None)?,
            Token::Symbol("{") => self.table(Value::Unknown)?,
            Token::Symbol("...") => Value::UnknownList,
            Token::String(Some(text)) => Value::Text(text),
            Token::String(None) | Token::Number | Token::Symbol("nil" | "true" | "false") => {
                Value::Constant
            }
            _ => return None,
        })
    }

    /// A name or a parenthesis, with the fields and calls that follow it.
    pub(super) fn suffixed(&mut self) -> Option<(Value<'a>, Option<Place<'a>>)> {
        let (mut value, mut place) = match self.advance()? {
            Token::Name(name) => (self.read(name), Some(Place::Variable(name))),
            Token::Symbol("(") => {
                let inner = self.expression()?;
                self.expect(")")?;
                (self.first_of(inner), None)
            }
            _ => return None,
        };
        loop {
            (value, place) = match self.token {
                Token::Symbol("." | "[") => (self.field(value)?, Some(Place::Field(value))),
                Token::Symbol("(" | "{") | Token::String(_) => (self.call(value)?, None),
                Token::Symbol(":") => {
                    self.escape(value);
                    self.advance()?;
                    self.name()?;
                    (self.call(Value::Unknown)?, None)
                }
                _ => return Some((value, place)),
            };
        }
    }

    fn field(&mut self, table: Value<'a>) -> Option<Value<'a>> {
        let key = if self.advance()? == Token::Symbol(".") {
            Value::Text(self.name()?)
        } else {
            let key = self.expression()?;
            self.expect("]")?;
            key
        };
        self.escape(key);
        Some(match (table, key) {
            (Value::KeyTable, _) => Value::Key,
            (Value::Api, Value::Text(b"call" | b"pcall")) => Value::Call,
            (Value::Api, Value::Text(b"register_function")) => Value::Register,
            (Value::Api, Value::Text(_)) | (Value::ConstantTable, _) => Value::Constant,
            _ => {
                self.escape(table);
                Value::Unknown
            }
        })
    }

    fn call(&mut self, function: Value<'a>) -> Option<Value<'a>> {
        let arguments = match self.advance()? {
            Token::String(text) => vec![text.map_or(Value::Unknown, Value::Text)],
            Token::Symbol("{") => vec![self.table(function)?],
            Token::Symbol("(") if self.accept(")") => Vec::new(),
            Token::Symbol("(") => {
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
            (Value::Unpack, [Value::KeyTable, ..]) => (Value::KeyList, 1),
            (Value::Unpack, [Value::ConstantTable, ..]) => (Value::UnknownList, 1),
            (Value::Pairs, [Value::KeyTable]) => (Value::KeyIterator, 1),
            // A callback that is registered from inside a function could capture its variables.
            (Value::Register, &[name, Value::Function(site)])
                if name.is_constant() && self.nesting == 0 =>
            {
                self.facts.registered.insert(site);
                (Value::UnknownList, 2)
            }
            (Value::Register, [Value::Constant]) if self.nesting == 0 => (Value::UnknownList, 1),
            (Value::Call, _) => {
                if !self.stays_confined(&arguments) {
                    self.confinement = Confinement::AnyKey;
                }
                (Value::UnknownList, 0)
            }
            _ => {
                self.escape(function);
                (Value::UnknownList, 0)
            }
        };
        arguments[followed..].iter().for_each(|&argument| self.escape(argument));
        Some(result)
    }

    /// A table constructor after its brace. `callee` is the function if it is a call's argument.
    fn table(&mut self, callee: Value<'a>) -> Option<Value<'a>> {
        let mut is_constant = self.dialect == Dialect::Functions && self.nesting == 0;
        while !self.accept("}") {
            if self.accept("[") {
                self.escaping_expression()?;
                self.expect("]")?;
                self.expect("=")?;
            } else if matches!(self.token, Token::Name(_))
                && self.lexer.clone().token()? == Token::Symbol("=")
            {
                self.advance()?;
                self.advance()?;
            }
            match self.expression()? {
                Value::Function(site) if callee == Value::Register => {
                    self.facts.registered.insert(site);
                }
                // `register_function` reads its table of flags and keeps nothing of it.
                Value::ConstantTable if callee == Value::Register => {}
                value => {
                    is_constant &= value.is_constant();
                    self.escape(value);
                }
            }
            if !self.accept(",") {
                self.accept(";");
            }
        }
        Some(match callee {
            _ if !is_constant => Value::Unknown,
            Value::Register => Value::Constant,
            _ => Value::ConstantTable,
        })
    }
}
