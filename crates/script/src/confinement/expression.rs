//! Reads expressions.

use super::lexer::Token;
use super::parser::{Parser, Place};
use super::program::{Cell, List, Operation};
use super::template::{MAX_TEXT_BYTES, Part};
use super::value::Value;

const UNARY_PRIORITY: u8 = 8;

/// How tightly a binary operator binds to its left and to its right.
fn priorities(operator: &str) -> Option<(u8, u8)> {
    Some(match operator {
        "or" => (1, 1),
        "and" => (2, 2),
        "==" | "~=" | "<" | "<=" | ">" | ">=" => (3, 3),
        ".." => (5, 4),
        "+" | "-" => (6, 6),
        "*" | "/" | "%" => (7, 7),
        "^" => (10, 9),
        _ => return None,
    })
}

#[derive(Clone, Copy)]
pub struct Expression {
    first: Cell,
    more: More,
}

/// The values after the first, which count only at the end of a list.
#[derive(Clone, Copy)]
enum More {
    None,
    Varargs,
    /// The other results of the operation at this position.
    Results(usize),
}

impl From<Cell> for Expression {
    fn from(first: Cell) -> Self {
        Expression { first, more: More::None }
    }
}

impl<'a> Parser<'a> {
    /// An expression of which one value is used.
    pub fn single(&mut self) -> Option<Cell> {
        Some(self.expression(0)?.first)
    }

    /// `wanted` is how many values are used, if not all.
    pub fn list(&mut self, wanted: Option<usize>) -> Option<List> {
        let mut cells = Vec::new();
        loop {
            let expression = self.expression(0)?;
            if !self.accept(",") {
                let last = self.expand(expression, wanted.map(|it| it.saturating_sub(cells.len())));
                cells.extend(last.cells);
                return Some(List { cells, rest: last.rest });
            }
            cells.push(expression.first);
        }
    }

    fn expand(&mut self, Expression { first, more }: Expression, wanted: Option<usize>) -> List {
        let mut list = List::of([first]);
        match more {
            More::None => {}
            More::Varargs => list.rest = Some(first),
            More::Results(position) => {
                list.cells.extend((1..wanted.unwrap_or(0)).map(|_| self.program.new_cell()));
                list.rest = wanted.is_none().then(|| self.program.new_cell());
                if let Operation::Call { results, .. } = &mut self.program.operations[position].0 {
                    results.clone_from(&list);
                }
            }
        }
        list
    }

    /// Reads up to the first operator that binds no tighter than `limit`.
    fn expression(&mut self, limit: u8) -> Option<Expression> {
        let mut result = self.operand()?;
        while let Token::Symbol(operator) = self.token
            && let Some((_, priority)) = priorities(operator).filter(|(left, _)| *left > limit)
        {
            self.advance()?;
            let right = self.expression(priority)?.first;
            result = self.binary(operator, result.first, right).into();
        }
        Some(result)
    }

    fn binary(&mut self, operator: &str, left: Cell, right: Cell) -> Cell {
        match operator {
            "and" => self.compute(|to| Operation::Copy { from: right, to }),
            "or" => {
                let to = self.compute(|to| Operation::Copy { from: left, to });
                self.emit(Operation::Copy { from: right, to });
                to
            }
            ".." => self.compute(|to| Operation::Concatenate { left, right, to }),
            // These call a metamethod only if both operands have it, and so have escaped already.
            "==" | "~=" | "<" | "<=" | ">" | ">=" => Cell::NIL,
            _ => self.compute(|to| Operation::Calculate { left, right, to }),
        }
    }

    fn operand(&mut self) -> Option<Expression> {
        if matches!(self.token, Token::Name(_) | Token::Symbol("(")) {
            return self.suffixed().map(|(expression, _)| expression);
        }
        let cell = match self.advance()? {
            Token::Symbol("not") => self.expression(UNARY_PRIORITY).map(|_| Cell::NIL)?,
            Token::Symbol("#") => self.expression(UNARY_PRIORITY).map(|_| Cell::SCALAR)?,
            Token::Symbol("-") => {
                let operand = self.expression(UNARY_PRIORITY)?.first;
                self.binary("-", Cell::SCALAR, operand)
            }
            Token::Symbol("function") => self.function_body(None)?,
            Token::Symbol("{") => self.table()?,
            Token::Symbol("...") => {
                return Some(Expression { first: self.frame.varargs, more: More::Varargs });
            }
            Token::Symbol("nil" | "true" | "false") => Cell::NIL,
            Token::String(text) => self.text(text),
            Token::Number(Some(number)) => self.program.constant(Value::Integer(number)),
            Token::Number(None) => Cell::SCALAR,
            _ => return None,
        };
        Some(cell.into())
    }

    fn text(&mut self, text: Option<&[u8]>) -> Cell {
        let Some(text) = text.filter(|text| text.len() < MAX_TEXT_BYTES) else {
            return Cell::SCALAR;
        };
        let template = self.program.templates.of(Part::Literal(text.into()));
        let cell = self.program.constant(Value::Text(template));
        self.program.literals.insert(cell, template);
        cell
    }

    pub fn field_name(&mut self) -> Option<Cell> {
        let name = self.name()?;
        Some(self.text(Some(name)))
    }

    /// A name or a parenthesis, with the fields and calls that follow it.
    pub fn suffixed(&mut self) -> Option<(Expression, Option<Place<'a>>)> {
        let mut result = match self.advance()? {
            Token::Name(name) => (self.read(name).into(), Some(Place::Variable(name))),
            Token::Symbol("(") => {
                let inner = self.single()?;
                self.expect(")")?;
                (Expression::from(inner), None)
            }
            _ => return None,
        };
        loop {
            let table = result.0.first;
            result = match self.token {
                Token::Symbol("." | "[") => self.field(table)?,
                Token::Symbol("(" | "{") | Token::String(_) => (self.call(table, None)?, None),
                Token::Symbol(":") => {
                    let method = self.field(table)?.0.first;
                    (self.call(method, Some(table))?, None)
                }
                _ => return Some(result),
            };
        }
    }

    fn field(&mut self, table: Cell) -> Option<(Expression, Option<Place<'a>>)> {
        let (mut index, to) = (None, self.program.new_cell());
        let key = if self.advance()? == Token::Symbol("[") {
            if let Token::Number(number) = self.token
                && self.lexer.clone().token()? == Token::Symbol("]")
            {
                index = number;
            }
            self.bracketed()?
        } else {
            self.field_name()?
        };
        self.program.items.extend(index.map(|index| (to, (table, index))));
        self.emit(Operation::Index { table, key, to });
        Some((to.into(), Some(Place::Field { table, key })))
    }

    /// A key after its opening bracket.
    fn bracketed(&mut self) -> Option<Cell> {
        let key = self.single()?;
        self.expect("]").map(|()| key)
    }

    fn call(&mut self, function: Cell, receiver: Option<Cell>) -> Option<Expression> {
        let mut arguments = match self.advance()? {
            Token::String(text) => List::of([self.text(text)]),
            Token::Symbol("{") => List::of([self.table()?]),
            Token::Symbol("(") if self.accept(")") => List::default(),
            Token::Symbol("(") => {
                let arguments = self.list(None)?;
                self.expect(")").map(|()| arguments)?
            }
            _ => return None,
        };
        arguments.cells.splice(..0, receiver);
        let more = More::Results(self.program.operations.len());
        let first =
            self.compute(|to| Operation::Call { function, arguments, results: List::of([to]) });
        Some(Expression { first, more })
    }

    /// A table constructor after its brace.
    fn table(&mut self) -> Option<Cell> {
        let table = self.program.new_table(self.frame.level, None);
        while !self.accept("}") {
            let is_named = matches!(self.token, Token::Name(_))
                && self.lexer.clone().token()? == Token::Symbol("=");
            if is_named || self.accept("[") {
                let key = if is_named { self.field_name()? } else { self.bracketed()? };
                self.expect("=")?;
                let value = self.single()?;
                self.emit(Operation::Store { table, key, value });
            } else {
                let item = self.expression(0)?;
                for value in self.expand(item, None).iter() {
                    self.emit(Operation::Store { table, key: Cell::SCALAR, value });
                }
            }
            if !self.accept(",") {
                self.accept(";");
            }
        }
        Some(table)
    }
}
