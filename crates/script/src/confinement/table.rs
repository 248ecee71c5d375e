//! What reading and writing tables does to the values of cells.

use std::mem;

use super::program::{Cell, Level};
use super::solver::Solver;
use super::template::{Part, TemplateId};
use super::value::Value;

impl Solver {
    pub fn index(&mut self, table: Cell, key: Cell, to: Cell) {
        for table in self.values(table) {
            self.values(key).into_iter().for_each(|key| self.read(table, key, to));
            // The key may also be a boolean.
            match table {
                Value::Table(index) => self.copy(self.program.tables[index].unnamed, to),
                Value::Unknown => self.add(to, table),
                _ => {}
            }
        }
    }

    pub fn read(&mut self, table: Value, key: Value, to: Cell) {
        if let Value::Table(index) = table {
            return self.read_table(index, key, to);
        }
        let name = self.name(key).and_then(|name| self.program.templates.get(name).literal());
        if let (Value::Builtin(library), Some(name)) = (table, name)
            && let Some(field) = library.field(name)
        {
            return self.add(to, Value::Builtin(field));
        }
        self.escape(table);
        self.escape(key);
        self.add(to, Value::Unknown);
    }

    fn read_table(&mut self, index: usize, key: Value, to: Cell) {
        let table = &self.program.tables[index];
        let (unnamed, has_escaped) = (table.unnamed, table.has_escaped);
        let (named, item) = match (self.name(key), key) {
            (Some(name), _) => (table.named.get(&name).copied(), None),
            (None, Value::Integer(position)) if !table.is_shifted => {
                (None, table.input.map(|input| Part::Item(input, position)))
            }
            (None, _) => (Some(table.contents), table.input.map(Part::AnyItem)),
        };
        named.into_iter().chain([unnamed]).for_each(|cell| self.copy(cell, to));
        if let Some(item) = item {
            let template = self.program.templates.of(item);
            self.add(to, Value::Text(template));
        }
        // It may have been given a metamethod.
        if has_escaped {
            self.escape(key);
        }
    }

    pub fn store(&mut self, table: Cell, key: Cell, value: Cell, level: Level) {
        // Iterating over a table gives its keys as unknown values.
        self.escape_all([key]);
        let may_be_object = !self.values(key).into_iter().all(Value::is_scalar);
        for table in self.values(table) {
            let Value::Table(index) = table else {
                self.escape_all([value]);
                continue;
            };
            self.note_write(index, level);
            self.program.tables[index].is_variable |= may_be_object;
            let field = match self.program.literals.get(&key) {
                Some(name) => self.named_field(index, *name),
                None => self.program.tables[index].unnamed,
            };
            self.copy(value, field);
            self.copy(value, self.program.tables[index].contents);
        }
    }

    /// Notes that a table's items may move.
    pub fn shift(&mut self, table: Cell, level: Level) {
        for table in self.values(table) {
            if let Value::Table(index) = table {
                self.note_write(index, level);
                self.has_changed |= !mem::replace(&mut self.program.tables[index].is_shifted, true);
            }
        }
    }

    fn note_write(&mut self, index: usize, level: Level) {
        let table = &mut self.program.tables[index];
        table.is_variable |= level == Level::Nested;
        self.has_changed |= !mem::replace(&mut table.is_written, true);
    }

    fn named_field(&mut self, index: usize, name: TemplateId) -> Cell {
        self.program.tables[index].named.get(&name).copied().unwrap_or_else(|| {
            let cell = self.program.new_cell();
            self.program.tables[index].named.insert(name, cell);
            cell
        })
    }

    /// The key, if it is a literal string.
    fn name(&self, key: Value) -> Option<TemplateId> {
        let Value::Text(template) = key else { return None };
        self.program.templates.get(template).literal().map(|_| template)
    }
}
