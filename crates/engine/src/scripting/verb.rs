//! The six commands that run Lua code, and what their rows have in common.

use darter_commands::spec::Flags;
use darter_script::Dialect;

use crate::prelude::*;
use crate::table::{self, Action, Handler, Row};

const WRITTEN_KEYS: &[KeySpec] = &[KeySpec::counted(2, &[Rw, Access, Update])];
const READ_KEYS: &[KeySpec] = &[KeySpec::counted(2, &[Ro, Access])];

#[derive(Clone, Copy)]
pub struct Verb {
    pub name: &'static str,
    pub dialect: Dialect,
    pub mode: Mode,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    ReadWrite,
    ReadOnly,
}

impl Verb {
    pub const EVAL: Verb = Verb::new("eval", Dialect::Eval, Mode::ReadWrite);
    pub const EVAL_RO: Verb = Verb::new("eval_ro", Dialect::Eval, Mode::ReadOnly);
    pub const EVALSHA: Verb = Verb::new("evalsha", Dialect::Eval, Mode::ReadWrite);
    pub const EVALSHA_RO: Verb = Verb::new("evalsha_ro", Dialect::Eval, Mode::ReadOnly);
    pub const FCALL: Verb = Verb::new("fcall", Dialect::Functions, Mode::ReadWrite);
    pub const FCALL_RO: Verb = Verb::new("fcall_ro", Dialect::Functions, Mode::ReadOnly);

    const fn new(name: &'static str, dialect: Dialect, mode: Mode) -> Self {
        Verb { name, dialect, mode }
    }

    pub fn row(self) -> &'static Row {
        table::rows().iter().find(|row| row.spec.name == self.name).expect("a verb has a row")
    }

    pub const fn define(
        self,
        handler: Handler,
        since: &'static str,
        syntax: &'static str,
        summary: &'static str,
    ) -> Definition {
        let spec = Spec::new(self.name, -3)
            .flags(&[NoScript, Stale, SkipMonitor, NoMandatoryKeys, MovableKeys, ScriptRunner])
            .acl(&[Category::Scripting])
            .docs(since, syntax, summary);
        let mut spec = spec.keys(WRITTEN_KEYS);
        if matches!(self.mode, Mode::ReadOnly) {
            (spec.keys, spec.flags) = (READ_KEYS, spec.flags.with(Flags::of(&[ReadOnly])));
        }
        Definition::new(Action::Roaming(handler), spec)
    }
}
