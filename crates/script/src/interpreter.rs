//! A sandboxed interpreter, and the code that it has compiled.

use std::any::Any;
use std::sync::{Arc, Weak};

use ahash::AHashMap;

use crate::failure::{error_reply, message, note_failure, recover};
use crate::library::Registration;
use crate::lua::{Index, Lua, Slot, State};
use crate::run::Run;
use crate::sandbox::{self, Dialect};
use crate::{Function, Host, Library, LoadError, shebang};

/// Code that the server has dropped is looked for once this much has been compiled.
const MIN_SWEEP_ENTRIES: usize = 128;

/// Compiling leaves about as much garbage as code, and Lua would let the heap double before it
/// collects. This much extra work after each compilation keeps the heap near its live size.
const COLLECTED_KIBIBYTES: i32 = 16;

/// Where the registry holds a script's function, or each function of a library.
type Positions = Box<[Index]>;

pub struct Interpreter {
    pub state: State,
    /// By the address of the script or library, which the weak reference keeps from being reused.
    compiled: AHashMap<usize, (Positions, Weak<dyn Any>)>,
    sweep_at: usize,
}

impl Interpreter {
    pub fn new(dialect: Dialect, random_seed: u32) -> Self {
        let state = State::new(Run::default());
        let lua = state.lua();
        lua.run().random.seed(random_seed);
        sandbox::install(lua, dialect);
        lua.push_closure(note_failure, 0);
        lua.set_slot(Slot::ErrorHandler);
        Self { state, compiled: AHashMap::new(), sweep_at: MIN_SWEEP_ENTRIES }
    }

    /// Where the `nth` function of `code` is, after `compile` has put it there if need be.
    pub fn recall<T: Any>(
        &mut self,
        code: &Arc<T>,
        nth: usize,
        compile: impl FnOnce(&mut Self) -> Result<Positions, LoadError>,
    ) -> Result<Index, LoadError> {
        if let Some((positions, _)) = self.compiled.get(&Arc::as_ptr(code).addr()) {
            return Ok(positions[nth]);
        }
        let positions = compile(self)?;
        let position = positions[nth];
        self.remember(code, positions);
        Ok(position)
    }

    pub fn remember<T: Any>(&mut self, code: &Arc<T>, positions: Positions) {
        let lua = self.state.lua();
        if self.compiled.len() >= self.sweep_at {
            let dropped = self.compiled.extract_if(|_, (_, code)| code.strong_count() == 0);
            dropped.flat_map(|(_, (positions, _))| positions).for_each(|it| lua.release(it));
            self.sweep_at = MIN_SWEEP_ENTRIES.max(self.compiled.len() * 3 / 2);
        }
        self.compiled.insert(Arc::as_ptr(code).addr(), (positions, Arc::<T>::downgrade(code)));
        lua.step_collector(COLLECTED_KIBIBYTES);
    }

    pub fn compile_script(&mut self, source: &[u8]) -> Result<Positions, LoadError> {
        let lua = self.state.lua();
        if lua.compile(shebang::body(source), c"@user_script").is_ok() {
            return Ok([lua.retain()].into());
        }
        let error = LoadError::about("Error compiling script (new function): ", &message(lua));
        recover(lua);
        Err(error)
    }

    /// Runs the code of a library that another interpreter has loaded. It can tell them apart only
    /// by tricks, such as the length of a table whose keys are hashed by address.
    pub fn register_again(
        &mut self,
        library: &Library,
        host: &mut dyn Host,
    ) -> Result<Positions, LoadError> {
        let (positions, functions) = self.register(&library.source, host)?;
        if functions != library.functions {
            positions.into_iter().for_each(|position| self.state.lua().release(position));
            return Err(LoadError::new("The library registers different functions on each core"));
        }
        Ok(positions)
    }

    /// Runs a library's code.
    pub fn register(
        &mut self,
        source: &[u8],
        host: &mut dyn Host,
    ) -> Result<(Positions, Vec<Function>), LoadError> {
        self.state.enter(host, |lua| {
            lua.run().registration.replace(Some(Registration::default()));
            let loaded = run_library(lua, shebang::body(source));
            let Registration { functions, callbacks, .. } =
                lua.run().registration.take().unwrap_or_default();
            match loaded {
                Ok(()) if functions.is_empty() => Err(LoadError::new("No functions registered")),
                Ok(()) => Ok((callbacks.into(), functions)),
                Err(error) => {
                    callbacks.into_iter().for_each(|callback| lua.release(callback));
                    recover(lua);
                    Err(error)
                }
            }
        })
    }
}

fn run_library(lua: Lua<'_>, body: &[u8]) -> Result<(), LoadError> {
    lua.compile(body, c"@user_function")
        .map_err(|_| LoadError::about("Error compiling function: ", &message(lua)))?;
    sandbox::switch_globals(lua, Slot::LoadingGlobals);
    let loaded = lua.call_for_one(0, 0);
    sandbox::switch_globals(lua, Slot::Globals);
    let failure = match loaded {
        _ if lua.run().killed.get() => b"ERR FUNCTION LOAD timeout".to_vec(),
        Err(_) => error_reply(lua),
        Ok(()) => return Ok(()),
    };
    Err(LoadError::about("Error registering functions: ", &failure))
}
