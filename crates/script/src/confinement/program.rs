//! Source code as the proof sees it: cells, and operations that may happen in any order.

use ahash::{AHashMap, AHashSet};

use super::template::{Input, TemplateId, Templates};
use super::value::Value;

/// A variable, the result of an expression, or some of a table's fields.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Cell(pub usize);

impl Cell {
    /// Nothing is ever put into these three.
    pub const NIL: Cell = Cell(0);
    pub const SCALAR: Cell = Cell(1);
    pub const UNKNOWN: Cell = Cell(2);
}

/// Arguments, parameters or results.
#[derive(Clone, Default)]
pub struct List {
    pub cells: Vec<Cell>,
    /// Stands for all that may follow. If it is present, even the last of `cells` may be missing.
    pub rest: Option<Cell>,
}

impl List {
    pub fn of(cells: impl Into<Vec<Cell>>) -> List {
        List { cells: cells.into(), rest: None }
    }

    pub fn get(&self, position: usize) -> Cell {
        self.cells.get(position).copied().or(self.rest).unwrap_or(Cell::NIL)
    }

    pub fn after_first(&self) -> List {
        List { cells: self.cells.iter().skip(1).copied().collect(), rest: self.rest }
    }

    pub fn iter(&self) -> impl Iterator<Item = Cell> {
        self.cells.iter().copied().chain(self.rest)
    }
}

pub enum Operation {
    Copy { from: Cell, to: Cell },
    Index { table: Cell, key: Cell, to: Cell },
    Store { table: Cell, key: Cell, value: Cell },
    Concatenate { left: Cell, right: Cell, to: Cell },
    Calculate { left: Cell, right: Cell, to: Cell },
    Call { function: Cell, arguments: List, results: List },
}

/// Where in the source something is.
#[derive(Clone, Copy, PartialEq)]
pub enum Level {
    /// Outside every function. In a library that runs while it loads, and never in a call.
    Top,
    Nested,
}

pub struct Function {
    pub level: Level,
    pub parameters: List,
    /// One list for each of its `return` statements.
    pub returns: Vec<List>,
    pub has_escaped: bool,
}

pub struct Table {
    pub level: Level,
    /// The input that it starts with, if it is `KEYS` or `ARGV`.
    pub input: Option<Input>,
    /// What is stored under each literal string.
    pub named: AHashMap<TemplateId, Cell>,
    /// What is stored under any other key.
    pub unnamed: Cell,
    pub contents: Cell,
    pub is_written: bool,
    /// Whether its items may have moved to other indexes.
    pub is_shifted: bool,
    /// Whether a function can change it, or something that one of its keys refers to.
    pub is_variable: bool,
    pub has_escaped: bool,
}

pub struct Program {
    /// The values of each cell.
    pub values: Vec<Vec<Value>>,
    pub operations: Vec<(Operation, Level)>,
    pub functions: Vec<Function>,
    pub tables: Vec<Table>,
    pub templates: Templates,
    /// The tables of keys and of arguments.
    pub inputs: [Cell; 2],
    /// The expressions that are literal strings. Any other could also be nil or a boolean.
    pub literals: AHashMap<Cell, TemplateId>,
    /// For each expression such as `t[1]`, the table and the index.
    pub items: AHashMap<Cell, (Cell, u32)>,
    /// The top-level variables that functions use.
    pub captured: AHashSet<Cell>,
    pub assigns_captured: bool,
    pub has_metatables: bool,
    /// Whether code that the proof cannot see may get hold of the `redis` table.
    pub leaks_api: bool,
}

impl Program {
    pub fn new() -> Program {
        let mut program = Program {
            values: vec![vec![], vec![Value::Scalar], vec![Value::Unknown]],
            operations: Vec::new(),
            functions: Vec::new(),
            tables: Vec::new(),
            templates: Templates::default(),
            inputs: [Cell::NIL; 2],
            literals: AHashMap::new(),
            items: AHashMap::new(),
            captured: AHashSet::new(),
            assigns_captured: false,
            has_metatables: false,
            leaks_api: false,
        };
        program.inputs = [Input::Keys, Input::Arguments]
            .map(|input| program.new_table(Level::Nested, Some(input)));
        program
    }

    pub fn new_cell(&mut self) -> Cell {
        self.values.push(Vec::new());
        Cell(self.values.len() - 1)
    }

    pub fn constant(&mut self, value: Value) -> Cell {
        self.values.push(vec![value]);
        Cell(self.values.len() - 1)
    }

    pub fn new_table(&mut self, level: Level, input: Option<Input>) -> Cell {
        let (unnamed, contents) = (self.new_cell(), self.new_cell());
        self.tables.push(Table {
            level,
            input,
            named: AHashMap::new(),
            unnamed,
            contents,
            is_written: false,
            is_shifted: false,
            is_variable: false,
            has_escaped: false,
        });
        self.constant(Value::Table(self.tables.len() - 1))
    }
}
