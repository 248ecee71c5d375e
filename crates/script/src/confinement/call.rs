//! What calling a function does to the values of cells.

use super::builtin::Builtin;
use super::program::{Cell, Level, List};
use super::solver::Solver;
use super::template::Part;
use super::value::Value;

impl Solver {
    pub fn call(&mut self, function: Value, arguments: &List, results: &List, level: Level) {
        if self.spend(arguments.cells.len() + results.cells.len()).is_none() {
            return;
        }
        let first = arguments.get(0);
        match function {
            Value::Function(index) => self.call_function(index, arguments, results),
            Value::Builtin(Builtin::Command) => {
                self.commands.push(arguments.clone());
                self.fill(results, Value::Unknown);
            }
            Value::Builtin(Builtin::Reader) => self.fill(results, Value::Unknown),
            Value::Builtin(Builtin::Register) => self.register(arguments),
            Value::Builtin(Builtin::Pairs) => {
                self.fill(&List::of([results.get(0)]), Value::Builtin(Builtin::Next));
                self.pass(&List::of([Cell::NIL, first, Cell::SCALAR]), results);
            }
            Value::Builtin(Builtin::Next) => {
                self.pass(&List::of([Cell::UNKNOWN]), results);
                self.read_into(first, Value::Scalar, results.get(1));
            }
            Value::Builtin(Builtin::Unpack) => self.unpack(arguments, results),
            Value::Builtin(Builtin::Insert) => self.insert(arguments, level),
            Value::Builtin(Builtin::Remove) => {
                self.shift(first, level);
                self.read_into(first, Value::Scalar, results.get(0));
            }
            Value::Builtin(Builtin::Protect) => self.protect(arguments, results, level),
            Value::Builtin(Builtin::ToString) => self.spell(first, results.get(0)),
            _ => self.call_unknown(function, arguments, results),
        }
    }

    /// Adds a value to every cell of a list.
    pub fn fill(&mut self, list: &List, value: Value) {
        list.iter().filter(|cell| *cell != Cell::NIL).for_each(|cell| self.add(cell, value));
    }

    fn pass(&mut self, from: &List, to: &List) {
        for (position, cell) in to.cells.iter().enumerate() {
            self.copy(from.get(position), *cell);
        }
        if let Some(rest) = to.rest {
            let extra = from.cells.iter().skip(to.cells.len()).copied().chain(from.rest);
            extra.for_each(|cell| self.copy(cell, rest));
        }
    }

    /// Does nothing if `to` is a result that nobody uses.
    fn read_into(&mut self, table: Cell, key: Value, to: Cell) {
        if to != Cell::NIL {
            self.values(table).into_iter().for_each(|table| self.read(table, key, to));
        }
    }

    fn call_function(&mut self, index: usize, arguments: &List, results: &List) {
        self.pass(arguments, &self.program.functions[index].parameters.clone());
        for position in 0..self.program.functions[index].returns.len() {
            let returned = self.program.functions[index].returns[position].clone();
            if self.spend(returned.cells.len()).is_none() {
                return;
            }
            self.pass(&returned, results);
        }
    }

    fn call_unknown(&mut self, function: Value, arguments: &List, results: &List) {
        self.escape(function);
        self.escape_all(arguments.iter());
        self.fill(results, Value::Unknown);
    }

    fn unpack(&mut self, arguments: &List, results: &List) {
        let starts_at_one = arguments.get(1) == Cell::NIL;
        for (position, cell) in (1..).zip(&results.cells) {
            let key = if starts_at_one { Value::Integer(position) } else { Value::Scalar };
            self.read_into(arguments.get(0), key, *cell);
        }
        self.read_into(arguments.get(0), Value::Scalar, results.rest.unwrap_or(Cell::NIL));
    }

    /// The item is the last argument: the second or the third.
    fn insert(&mut self, arguments: &List, level: Level) {
        let has_position = arguments.cells.len() == 3 && arguments.rest.is_none();
        self.shift(arguments.get(0), level);
        for position in if has_position { 2..3 } else { 1..3 } {
            self.store(arguments.get(0), Cell::SCALAR, arguments.get(position), level);
        }
    }

    /// `pcall`, whose second result may be an error.
    fn protect(&mut self, arguments: &List, results: &List, level: Level) {
        let (passed, results) = (arguments.after_first(), results.after_first());
        self.pass(&List::of([Cell::UNKNOWN]), &results);
        for function in self.values(arguments.get(0)) {
            if function == Value::Builtin(Builtin::Protect) {
                self.call_unknown(function, arguments, &results);
            } else {
                self.call(function, &passed, &results, level);
            }
        }
    }

    /// `tostring` makes a string even of nil, so its result is known only for the like of `KEYS[1]`.
    fn spell(&mut self, argument: Cell, to: Cell) {
        let unknown = (Cell::UNKNOWN, 0);
        let (table, position) = self.program.items.get(&argument).copied().unwrap_or(unknown);
        for table in self.values(table) {
            let table =
                if let Value::Table(index) = table { self.program.tables.get(index) } else { None };
            let input =
                table.filter(|it| !it.is_written && !it.has_escaped).and_then(|it| it.input);
            let template = input.map(|it| self.program.templates.of(Part::Spelled(it, position)));
            self.fill(&List::of([to]), template.map_or(Value::Unknown, Value::Text));
        }
    }

    /// The callback is among the arguments, or in a table that is.
    fn register(&mut self, arguments: &List) {
        let mut given: Vec<_> = arguments.iter().flat_map(|cell| self.values(cell)).collect();
        for position in 0..given.len() {
            if let Value::Table(index) = given[position] {
                given.extend(self.values(self.program.tables[index].contents));
            }
        }
        for value in given {
            match value {
                Value::Function(index) => {
                    self.registers_closure |= self.program.functions[index].level != Level::Top;
                    self.call_function(index, &List::of(self.program.inputs), &List::default());
                }
                _ => self.registers_closure |= value == Value::Unknown,
            }
        }
    }
}
