//! Proves from source alone which keys code can touch, in terms of a request's keys and arguments.
//!
//! The parser turns the source into a [`Program`](program::Program): cells, and operations between
//! them in no order. The solver finds every value that each cell can ever hold. A string is known as a
//! template, such as "`KEYS[1]`, then `:lock`". The templates that reach a command's key positions
//! make up the [`Footprint`], which routing fills in for each request.
//!
//! A table or a function that goes where the solver cannot follow it *escapes*: from then on it may
//! hold, or be called with, anything. The proof fails if `redis.call` escapes, or if an unknown value
//! can be a key.

mod builtin;
mod call;
mod command;
mod expression;
mod footprint;
mod lexer;
mod parser;
mod program;
mod solver;
mod statement;
mod table;
mod template;
mod value;

pub use self::command::{KeyAccess, KeyAccessOf};
pub use self::footprint::Footprint;
use self::solver::Solver;
use crate::dialect::Dialect;

/// Longer sources get no proof, so that loading one takes little more than compiling it.
const MAX_SOURCE_BYTES: usize = 256 * 1024;

/// What is known of the keys that a script or a library can touch.
#[derive(Debug)]
pub enum Confinement {
    /// Only those that its caller declares, and those of the footprint.
    Proved(Footprint),
    AnyKey,
    /// It is a library whose variables may outlive a call. It cannot run on several cores at once,
    /// each with a copy of them.
    Stateful,
}

/// The source must compile, which bounds its nesting and so the parser's recursion.
pub fn prove(source: &[u8], dialect: Dialect, key_access: KeyAccessOf<'_>) -> Confinement {
    let program = (source.len() <= MAX_SOURCE_BYTES).then(|| parser::parse(source, dialect));
    match (program.flatten().and_then(Solver::solve), dialect) {
        (None, Dialect::Eval) => Confinement::AnyKey,
        (None, Dialect::Functions) => Confinement::Stateful,
        (Some(solver), Dialect::Functions) if !solver.is_stateless() => Confinement::Stateful,
        (Some(solver), _) => {
            let commands = solver.into_commands();
            let footprint = commands.and_then(|commands| Footprint::of(commands, key_access));
            footprint.map_or(Confinement::AnyKey, Confinement::Proved)
        }
    }
}
