//! The functions that a library registers.

use ahash::AHashSet;

use crate::shebang::Flags;

#[derive(Debug, PartialEq)]
pub struct Function {
    pub name: String,
    pub description: Option<Box<[u8]>>,
    pub flags: Flags,
}

/// The functions that a loading library has registered so far.
#[derive(Default)]
pub struct Registration {
    pub functions: Vec<Function>,
    pub lower_case_names: AHashSet<String>,
}
