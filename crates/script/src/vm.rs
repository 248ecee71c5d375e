//! One core's interpreters, and the course of a run.

use std::any::Any;
use std::sync::{Arc, Weak};

use ahash::AHashMap;
use darter_resp::{Args, Protocol, Reply};

use crate::failure::{describe_failure, error_reply, message, note_failure, recover};
use crate::library::Registration;
use crate::lua::{Index, Kind, Lua, REGISTRY, Slot, State};
use crate::run::Run;
use crate::sandbox::{self, Dialect};
use crate::to_reply::{self, error_text};
use crate::{Function, Host, Library, LoadError, ReachOf, Script, Sha};
use crate::{confinement, from_reply, shebang};

/// Code that the server has dropped is looked for once this much has been compiled.
const MIN_SWEEP_ENTRIES: usize = 128;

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

struct Interpreter {
    state: State,
    /// Where the registry holds a script's function or a library's callbacks, by the address of the
    /// script or library. The weak reference keeps that address from being used again.
    compiled: AHashMap<usize, (Index, Weak<dyn Any>)>,
    sweep_at: usize,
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
        let position = interpreter.compile_script(source)?;
        let confinement = confinement::prove(shebang::body(source), Dialect::Eval, reach_of);
        let script =
            Arc::new(Script { sha: Sha::of(source), source: source.into(), flags, confinement });
        interpreter.remember(&script, position);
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
        let (position, functions) = interpreter.register(source, host)?;
        let confinement = confinement::prove(shebang::body(source), Dialect::Functions, reach_of);
        let library = Arc::new(Library { name, source: source.into(), functions, confinement });
        interpreter.remember(&library, position);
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
        let position = match interpreter.recall(script, |this| this.compile_script(&script.source))
        {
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
        let position =
            match interpreter.recall(library, |this| Ok(this.register(&library.source, host)?.0)) {
                Ok(position) => position,
                Err(error) => return refuse(&error, out),
            };
        interpreter.state.enter(host, |lua| {
            lua.push_slot(Slot::ErrorHandler);
            lua.push_item(REGISTRY, position);
            lua.push_item(-1, function as Index + 1);
            lua.replace(-2);
            push_list(lua, invocation.keys);
            push_list(lua, invocation.arguments);
            execute(lua, library.functions[function].name.as_bytes(), out)
        })
    }

    fn interpreter(&mut self, dialect: Dialect) -> &mut Interpreter {
        let interpreter = self.interpreters[dialect as usize].get_or_insert_with(|| {
            let run = Run::default();
            run.random.seed(self.random_seed);
            self.random_seed = self.random_seed.wrapping_add(1);
            let state = State::new(run);
            sandbox::install(state.lua(), dialect);
            state.lua().push_closure(note_failure, 0);
            state.lua().set_slot(Slot::ErrorHandler);
            Interpreter { state, compiled: AHashMap::new(), sweep_at: MIN_SWEEP_ENTRIES }
        });
        interpreter.state.set_limit(self.limit_bytes);
        interpreter
    }
}

impl Interpreter {
    /// Where `code` is in the registry, after `compile` has put it there if need be.
    fn recall<T: Any>(
        &mut self,
        code: &Arc<T>,
        compile: impl FnOnce(&mut Self) -> Result<Index, LoadError>,
    ) -> Result<Index, LoadError> {
        if let Some(&(position, _)) = self.compiled.get(&Arc::as_ptr(code).addr()) {
            return Ok(position);
        }
        let position = compile(self)?;
        self.remember(code, position);
        Ok(position)
    }

    fn remember<T: Any>(&mut self, code: &Arc<T>, position: Index) {
        if self.compiled.len() >= self.sweep_at {
            let dropped = self.compiled.extract_if(|_, (_, code)| code.strong_count() == 0);
            dropped.for_each(|(_, (position, _))| self.state.lua().release(position));
            self.sweep_at = MIN_SWEEP_ENTRIES.max(self.compiled.len() * 3 / 2);
        }
        self.compiled.insert(Arc::as_ptr(code).addr(), (position, Arc::<T>::downgrade(code)));
    }

    fn compile_script(&mut self, source: &[u8]) -> Result<Index, LoadError> {
        let lua = self.state.lua();
        if lua.compile(shebang::body(source), c"@user_script").is_ok() {
            return Ok(lua.retain());
        }
        let error = LoadError::about("Error compiling script (new function): ", &message(lua));
        recover(lua);
        Err(error)
    }

    fn register(
        &mut self,
        source: &[u8],
        host: &mut dyn Host,
    ) -> Result<(Index, Vec<Function>), LoadError> {
        self.state.enter(host, |lua| {
            let registered = register(lua, shebang::body(source));
            if registered.is_err() {
                recover(lua);
            }
            registered
        })
    }
}

fn register(lua: Lua<'_>, body: &[u8]) -> Result<(Index, Vec<Function>), LoadError> {
    lua.push_table(1, 0);
    lua.push_copy(-1);
    lua.set_slot(Slot::Callbacks);
    lua.compile(body, c"@user_function")
        .map_err(|_| LoadError::about("Error compiling function: ", &message(lua)))?;

    lua.run().registration.replace(Some(Registration::default()));
    sandbox::switch_globals(lua, Slot::LoadingGlobals);
    let loaded = lua.call_for_one(0, 0);
    sandbox::switch_globals(lua, Slot::Globals);
    let functions = lua.run().registration.take().unwrap_or_default().functions;

    let failure = match loaded {
        _ if lua.run().killed.get() => b"ERR FUNCTION LOAD timeout".to_vec(),
        Err(_) => error_reply(lua),
        Ok(()) if functions.is_empty() => return Err(LoadError::new("No functions registered")),
        Ok(()) => {
            lua.pop(1);
            return Ok((lua.retain(), functions));
        }
    };
    Err(LoadError::about("Error registering functions: ", &failure))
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
