//! The six commands that run Lua code, and what their rows have in common.

use darter_commands::spec::Flags;
use darter_script::Dialect;

use crate::execution::{Action, Code, Handler, Row, Table};
use crate::prelude::*;

const WRITTEN_KEYS: &[KeySpec] = &[KeySpec::counted(2, &[Rw, Access, Update])];
const READ_KEYS: &[KeySpec] = &[KeySpec::counted(2, &[Ro, Access])];

#[derive(Clone, Copy)]
pub struct ScriptCommand {
    pub name: &'static str,
    code: Code,
    pub mode: Mode,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    ReadWrite,
    ReadOnly,
}

impl ScriptCommand {
    pub const EVAL: ScriptCommand = ScriptCommand::new("eval", Code::Source, Mode::ReadWrite);
    pub const EVAL_RO: ScriptCommand = ScriptCommand::new("eval_ro", Code::Source, Mode::ReadOnly);
    pub const EVALSHA: ScriptCommand = ScriptCommand::new("evalsha", Code::Digest, Mode::ReadWrite);
    pub const EVALSHA_RO: ScriptCommand =
        ScriptCommand::new("evalsha_ro", Code::Digest, Mode::ReadOnly);
    pub const FCALL: ScriptCommand = ScriptCommand::new("fcall", Code::Function, Mode::ReadWrite);
    pub const FCALL_RO: ScriptCommand =
        ScriptCommand::new("fcall_ro", Code::Function, Mode::ReadOnly);

    const fn new(name: &'static str, code: Code, mode: Mode) -> Self {
        ScriptCommand { name, code, mode }
    }

    pub fn dialect(self) -> Dialect {
        if self.code == Code::Function { Dialect::Functions } else { Dialect::Eval }
    }

    pub fn row(self, table: &Table) -> &'static Row {
        table.names.get(self.name.as_bytes()).expect("it has a row")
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
            spec.keys = READ_KEYS;
            spec.flags = spec.flags.with(Flags::of(&[ReadOnly]));
        }
        Definition::new(Action::AnyCore(handler), spec).code(self.code)
    }
}
