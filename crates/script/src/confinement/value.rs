//! What the proof knows of a value.

use super::builtin::Builtin;
use super::template::TemplateId;

/// A cell holds a set of these. Nil and the booleans are left out of every set, since they cannot
/// be indexed, called or joined, and no command takes them.
#[derive(Clone, Copy, PartialEq)]
pub enum Value {
    /// Any string or number, any table or function that has escaped, or one of the libraries'.
    Unknown,
    /// Any string or number.
    Scalar,
    Integer(u32),
    Text(TemplateId),
    /// Any table from one constructor in the source.
    Table(usize),
    /// Any closure of one function in the source.
    Function(usize),
    Builtin(Builtin),
}

impl Value {
    pub fn is_scalar(self) -> bool {
        matches!(self, Value::Scalar | Value::Integer(_) | Value::Text(_))
    }

    /// Whether a set that has this has no need of `other`.
    pub fn covers(self, other: Value) -> bool {
        self == other || (matches!(self, Value::Unknown | Value::Scalar) && other.is_scalar())
    }
}
