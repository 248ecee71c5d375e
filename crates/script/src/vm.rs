//! One core's interpreters, and the course of a run.

use std::sync::Arc;

use darter_resp::{Args, Protocol, Reply};

use crate::failure::{describe_failure, recover};
use crate::interpreter::Interpreter;
use crate::lua::{Index, Kind, Lua, REGISTRY, Slot};
use crate::sandbox::Dialect;
use crate::to_reply::{self, error_text};
use crate::{Host, Library, LoadError, ReachOf, Script, Sha, confinement, from_reply, shebang};

/// The inputs of one run.
#[derive(Clone, Copy)]
pub struct Invocation<'a> {
    pub keys: Args<'a>,
    pub arguments: Args<'a>,
}

/// How a run ended. Its reply is written in every case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// It returned a value, which may be an error.
    Returned,
    Raised,
    /// It returned or raised the error of a command that it had called.
    CommandFailed,
}

/// One core's Lua. An interpreter is created when it is first needed.
pub struct Vm {
    interpreters: [Option<Interpreter>; 2],
    limit_bytes: usize,
    random_seed: u32,
}

impl Vm {
    pub fn new(limit_bytes: usize, random_seed: u32) -> Self {
        Self { interpreters: [None, None], limit_bytes, random_seed }
    }

    /// Changes the memory that each interpreter may hold, garbage included.
    pub fn set_limit(&mut self, bytes: usize) {
        self.limit_bytes = bytes;
    }

    /// Frees an interpreter and all that it compiled.
    pub fn flush(&mut self, dialect: Dialect) {
        self.interpreters[dialect as usize] = None;
    }

    pub fn used_bytes(&self, dialect: Dialect) -> usize {
        let interpreter = self.interpreters[dialect as usize].as_ref();
        interpreter.map_or(0, |interpreter| interpreter.state.lua().used_bytes())
    }

    pub fn load_script(
        &mut self,
        source: &[u8],
        reach_of: ReachOf<'_>,
    ) -> Result<Arc<Script>, LoadError> {
        let flags = shebang::script_flags(source)?;
        let interpreter = self.interpreter(Dialect::Eval);
        let positions = interpreter.compile_script(source)?;
        let confinement = confinement::prove(shebang::body(source), Dialect::Eval, reach_of);
        let script =
            Arc::new(Script { sha: Sha::of(source), source: source.into(), flags, confinement });
        interpreter.remember(&script, positions);
        Ok(script)
    }

    /// Runs a library's code to learn its functions. Only [`Host::tick`] is called, and a kill is
    /// reported as a timeout.
    pub fn load_library(
        &mut self,
        source: &[u8],
        reach_of: ReachOf<'_>,
        host: &mut dyn Host,
    ) -> Result<Arc<Library>, LoadError> {
        let name = shebang::library_name(source)?;
        let interpreter = self.interpreter(Dialect::Functions);
        let (positions, functions) = interpreter.register(source, host)?;
        let confinement = confinement::prove(shebang::body(source), Dialect::Functions, reach_of);
        let library = Arc::new(Library { name, source: source.into(), functions, confinement });
        interpreter.remember(&library, positions);
        Ok(library)
    }

    pub fn run_script(
        &mut self,
        script: &Arc<Script>,
        invocation: Invocation<'_>,
        host: &mut dyn Host,
        out: &mut Reply,
    ) -> Ending {
        let interpreter = self.interpreter(Dialect::Eval);
        let position =
            match interpreter.recall(script, 0, |this| this.compile_script(&script.source)) {
                Ok(position) => position,
                Err(error) => return refuse(&error, out),
            };
        interpreter.state.enter(host, |lua| {
            lua.push_slot(Slot::ErrorHandler);
            lua.push_item(REGISTRY, position);
            lua.push_slot(Slot::Globals);
            push_list(lua, invocation.keys);
            lua.set_field("KEYS");
            push_list(lua, invocation.arguments);
            lua.set_field("ARGV");
            lua.pop(1);
            execute(lua, script.sha.as_ref(), out)
        })
    }

    /// Runs `library.functions[function]`.
    pub fn run_function(
        &mut self,
        (library, function): (&Arc<Library>, usize),
        invocation: Invocation<'_>,
        host: &mut dyn Host,
        out: &mut Reply,
    ) -> Ending {
        let interpreter = self.interpreter(Dialect::Functions);
        let register_again = |this: &mut Interpreter| this.register_again(library, host);
        let position = match interpreter.recall(library, function, register_again) {
            Ok(position) => position,
            Err(error) => return refuse(&error, out),
        };
        interpreter.state.enter(host, |lua| {
            lua.push_slot(Slot::ErrorHandler);
            lua.push_item(REGISTRY, position);
            push_list(lua, invocation.keys);
            push_list(lua, invocation.arguments);
            execute(lua, library.functions[function].name.as_bytes(), out)
        })
    }

    fn interpreter(&mut self, dialect: Dialect) -> &mut Interpreter {
        let interpreter = self.interpreters[dialect as usize].get_or_insert_with(|| {
            self.random_seed = self.random_seed.wrapping_add(1);
            Interpreter::new(dialect, self.random_seed)
        });
        interpreter.state.set_limit(self.limit_bytes);
        interpreter
    }
}

fn refuse(error: &LoadError, out: &mut Reply) -> Ending {
    out.error(&error.0);
    Ending::Raised
}

fn push_list(lua: Lua<'_>, items: Args<'_>) {
    lua.push_table(items.len() as Index, 0);
    for (position, item) in (1..).zip(items) {
        lua.push_bytes(item);
        lua.set_item(-2, position);
    }
}

/// Calls the function that lies between the error handler and its arguments, and replies.
fn execute(lua: Lua<'_>, name: &[u8], out: &mut Reply) -> Ending {
    lua.run().protocol.set(Protocol::Resp2);
    let start = out.mark();
    // A kill that was caught at the very end, or inside a coroutine, still counts.
    let outcome = lua.call_for_one(lua.top() - 2, 1).and_then(|()| lua.check_alive());
    let is_counted = lua.kind(-1) == Kind::Table && {
        let is_marked = lua.push_field(-1, from_reply::COUNTED) == Kind::Boolean;
        lua.pop(1);
        is_marked
    };
    let ending = match outcome.and_then(|()| to_reply::write(lua, out)) {
        Ok(()) => Ending::Returned,
        Err(_) => {
            out.truncate(start);
            out.error(error_text(&describe_failure(lua, name)));
            recover(lua);
            Ending::Raised
        }
    };
    // Garbage near the limit would fail the next run, since a refusal starts no collection.
    if lua.run().collector_changed.take() || lua.used_bytes() > lua.limit_bytes() / 2 {
        lua.set_top(0);
        lua.reset_collector();
    }
    if is_counted { Ending::CommandFailed } else { ending }
}
