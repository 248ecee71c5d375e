//! Finds every value that each cell can hold, by repeating the operations until nothing changes.

use std::mem;

use super::builtin::Builtin;
use super::command::{Argument, Command};
use super::program::{Cell, Level, List, Operation, Program};
use super::template::TemplateId;
use super::value::Value;

/// The proof gives up after this much work, which takes some tens of milliseconds. A step is one
/// value read or written.
const MAX_STEPS: usize = 1_000_000;

/// Joining two strings costs this many.
const JOIN_STEPS: usize = 8;

/// Or once it has made this many templates, which bounds its memory.
const MAX_TEMPLATES: usize = 32 * 1024;

/// Any further value of a cell escapes, and is taken to be unknown.
const MAX_CELL_VALUES: usize = 32;

pub struct Solver {
    pub program: Program,
    /// The arguments of each `redis.call`.
    pub commands: Vec<List>,
    /// Whether a library registers a function that is not one of its top level.
    pub registers_closure: bool,
    /// Whether the pass has learned something that an earlier operation may need.
    pub has_changed: bool,
    /// Whether code that the proof cannot see may get hold of `redis.call`.
    leaks_call: bool,
    steps: usize,
}

impl Solver {
    pub fn solve(mut program: Program) -> Option<Solver> {
        let operations = mem::take(&mut program.operations);
        let mut solver = Solver {
            program,
            commands: Vec::new(),
            registers_closure: false,
            has_changed: true,
            leaks_call: false,
            steps: 0,
        };
        while mem::take(&mut solver.has_changed) {
            solver.commands.clear();
            for (operation, level) in &operations {
                solver.apply(operation, *level);
                solver.spend(1)?;
            }
            solver.follow_escaped()?;
        }
        Some(solver)
    }

    /// Counts steps, and returns `None` from when the proof has to give up.
    pub fn spend(&mut self, steps: usize) -> Option<()> {
        self.steps += steps;
        (self.steps <= MAX_STEPS && self.program.templates.len() <= MAX_TEMPLATES).then_some(())
    }

    /// Empty once the proof has to give up, so that every loop over values ends at once.
    pub fn values(&mut self, cell: Cell) -> Vec<Value> {
        let within_budget = self.spend(1 + self.program.values[cell.0].len());
        within_budget.map_or_else(Vec::new, |()| self.program.values[cell.0].clone())
    }

    pub fn add(&mut self, cell: Cell, mut value: Value) {
        self.steps += 1;
        let has = |solver: &Solver, value| {
            solver.program.values[cell.0].iter().any(|known| known.covers(value))
        };
        if self.program.values[cell.0].len() >= MAX_CELL_VALUES && !has(self, value) {
            self.escape(value);
            value = Value::Unknown;
        }
        if !has(self, value) {
            let values = &mut self.program.values[cell.0];
            values.retain(|known| !value.covers(*known));
            values.push(value);
            self.has_changed = true;
        }
    }

    pub fn copy(&mut self, from: Cell, to: Cell) {
        self.values(from).into_iter().for_each(|value| self.add(to, value));
    }

    pub fn escape(&mut self, value: Value) {
        let has_escaped = match value {
            Value::Table(table) => &mut self.program.tables[table].has_escaped,
            Value::Function(function) => &mut self.program.functions[function].has_escaped,
            Value::Builtin(Builtin::Api | Builtin::Register) => &mut self.program.leaks_api,
            Value::Builtin(Builtin::Command) => &mut self.leaks_call,
            _ => return,
        };
        self.has_changed |= !mem::replace(has_escaped, true);
    }

    pub fn escape_all(&mut self, cells: impl IntoIterator<Item = Cell>) {
        for cell in cells {
            self.values(cell).into_iter().for_each(|value| self.escape(value));
        }
    }

    fn apply(&mut self, operation: &Operation, level: Level) {
        match *operation {
            Operation::Copy { from, to } => self.copy(from, to),
            Operation::Index { table, key, to } => self.index(table, key, to),
            Operation::Store { table, key, value } => self.store(table, key, value, level),
            Operation::Concatenate { left, right, to }
            | Operation::Calculate { left, right, to }
                if self.program.has_metatables =>
            {
                self.escape_all([left, right]);
                self.add(to, Value::Unknown);
            }
            Operation::Concatenate { left, right, to } => self.concatenate(left, right, to),
            Operation::Calculate { to, .. } => self.add(to, Value::Scalar),
            Operation::Call { function, ref arguments, ref results } => {
                for function in self.values(function) {
                    self.call(function, arguments, results, level);
                }
            }
        }
    }

    fn concatenate(&mut self, left: Cell, right: Cell, to: Cell) {
        for left in self.values(left) {
            let Some(left) = self.template(left) else { return self.add(to, Value::Scalar) };
            for right in self.values(right) {
                self.steps += JOIN_STEPS;
                let right = self.template(right);
                let joined = self.program.templates.join(left, right);
                self.add(to, Value::Text(joined));
            }
        }
    }

    fn template(&mut self, value: Value) -> Option<TemplateId> {
        match value {
            Value::Text(template) => Some(template),
            Value::Integer(number) => Some(self.program.templates.integer(number)),
            _ => None,
        }
    }

    /// Unknown code can read and write what has escaped to it, and call that with anything.
    fn follow_escaped(&mut self) -> Option<()> {
        for index in 0..self.program.tables.len() {
            let table = &self.program.tables[index];
            if table.has_escaped {
                let cells = [table.unnamed, table.contents];
                cells.into_iter().for_each(|cell| self.add(cell, Value::Unknown));
                self.escape_all(cells);
            }
        }
        for index in 0..self.program.functions.len() {
            let function = &self.program.functions[index];
            if function.has_escaped {
                let returned: Vec<_> = function.returns.iter().flat_map(List::iter).collect();
                self.fill(&function.parameters.clone(), Value::Unknown);
                self.escape_all(returned);
            }
        }
        self.spend(self.program.tables.len() + self.program.functions.len())
    }

    /// Whether all that a library's functions can reach of its top level is constant.
    pub fn is_stateless(&self) -> bool {
        let program = &self.program;
        let mut pending: Vec<_> = program.captured.iter().copied().collect();
        let mut is_seen = vec![false; program.tables.len()];
        while let Some(cell) = pending.pop() {
            let is_constant = |value: &Value| match *value {
                Value::Unknown => false,
                Value::Function(function) => program.functions[function].level == Level::Top,
                Value::Table(index) => {
                    let table = &program.tables[index];
                    if !mem::replace(&mut is_seen[index], true) {
                        pending.push(table.contents);
                    }
                    table.level == Level::Top && !table.is_variable && !table.has_escaped
                }
                _ => true,
            };
            if !program.values[cell.0].iter().all(is_constant) {
                return false;
            }
        }
        !(program.assigns_captured || program.leaks_api || self.registers_closure)
    }

    /// Every command that the code can call, if that is known.
    pub fn into_commands(mut self) -> Option<Vec<Command>> {
        if self.leaks_call || self.program.leaks_api {
            return None;
        }
        let lists = mem::take(&mut self.commands);
        let command = |list: List| {
            let arguments = list.cells.iter().map(|cell| self.argument(*cell)).collect();
            let rest = list.rest.map(|cell| self.argument(cell));
            self.spend(1).map(|()| Command { arguments, rest })
        };
        lists.into_iter().map(command).collect()
    }

    fn argument(&mut self, cell: Cell) -> Argument {
        let templates = self.values(cell).into_iter().map(|value| {
            let template = self.template(value)?;
            Some(self.program.templates.get(template).clone())
        });
        templates.collect::<Option<_>>().map_or(Argument::Unknown, Argument::OneOf)
    }
}
