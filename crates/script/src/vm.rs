//! One core's Lua: which interpreter loads and runs what.

use std::sync::Arc;

use darter_resp::Reply;

use crate::confinement::{self, Confinement, KeyAccessOf};
use crate::dialect::Dialect;
use crate::host::Host;
use crate::interpreter::{CodeId, Entry, Interpreter};
use crate::invocation::{Invocation, Outcome};
use crate::json_settings::SharedJsonSettings;
use crate::library::{Library, SharedInterpreter};
use crate::load_error::LoadError;
use crate::script::{Script, Sha};
use crate::shebang;

pub struct Vm {
    /// One for scripts and one for stateless libraries, each created when it is first needed.
    interpreters: [Option<Interpreter>; 2],
    limit_bytes: usize,
    random_seed: u32,
    json_settings: Arc<SharedJsonSettings>,
    freed_bytes: usize,
}

impl Vm {
    pub fn new(limit_bytes: usize, random_seed: u32, json: Arc<SharedJsonSettings>) -> Self {
        let interpreters = [None, None];
        Self { interpreters, limit_bytes, random_seed, json_settings: json, freed_bytes: 0 }
    }

    /// Changes the memory that a run may use, garbage included.
    pub fn set_limit(&mut self, bytes: usize) {
        self.limit_bytes = bytes;
    }

    /// Frees an interpreter and all that it compiled.
    pub fn flush(&mut self, dialect: Dialect) {
        self.interpreters[dialect as usize] = None;
    }

    /// The memory of this core's interpreter. See also [`Library::used_bytes`].
    pub fn used_bytes(&self, dialect: Dialect) -> usize {
        self.interpreters[dialect as usize].as_ref().map_or(0, Interpreter::used_bytes)
    }

    /// About how much memory has gone back to the allocator after large runs, since this was last
    /// asked.
    pub fn take_freed_bytes(&mut self) -> usize {
        let own = self.interpreters.iter_mut().flatten().map(Interpreter::take_freed_bytes);
        own.sum::<usize>() + std::mem::take(&mut self.freed_bytes)
    }

    pub fn load_script(
        &mut self,
        source: &[u8],
        key_access: KeyAccessOf<'_>,
    ) -> Result<Arc<Script>, LoadError> {
        let flags = shebang::script_flags(source)?;
        let interpreter = self.interpreter(Dialect::Eval);
        interpreter.compile_script(source)?;
        let confinement = confinement::prove(shebang::body(source), Dialect::Eval, key_access);
        let script =
            Arc::new(Script { sha: Sha::of(source), source: source.into(), flags, confinement });
        let cached = interpreter.cache(&script);
        interpreter.collect_garbage_if_due();
        cached.map(|()| script)
    }

    /// Runs a library's code to learn its functions. Only [`Host::tick`] is called, and a kill is
    /// reported as a timeout.
    pub fn load_library(
        &mut self,
        source: &[u8],
        key_access: KeyAccessOf<'_>,
        host: &mut dyn Host,
    ) -> Result<Arc<Library>, LoadError> {
        let name = shebang::library_name(source)?;
        let mut own = self.new_interpreter(Dialect::Functions);
        own.set_limit(self.limit_bytes);
        let registered = own.register(source, host);
        let stored = own.store(CodeId::ONLY);
        own.collect_garbage_if_due();
        self.freed_bytes += own.take_freed_bytes();
        let functions = registered?;
        stored?;
        let confinement = confinement::prove(shebang::body(source), Dialect::Functions, key_access);
        let interpreter =
            matches!(confinement, Confinement::Stateful).then(|| SharedInterpreter::new(own));
        Ok(Arc::new(Library { name, source: source.into(), functions, confinement, interpreter }))
    }

    pub fn run_script(
        &mut self,
        script: &Arc<Script>,
        invocation: Invocation<'_>,
        host: &mut dyn Host,
        out: &mut Reply,
    ) -> Outcome {
        let entry = Entry { code: CodeId::of(script), function: 0, name: script.sha.as_ref() };
        self.run_cached(Dialect::Eval, entry, invocation, host, out, |interpreter, _| {
            interpreter.compile_script(&script.source)?;
            interpreter.cache(script)
        })
    }

    /// Runs `library.functions[function]`.
    pub fn run_function(
        &mut self,
        (library, function): (&Arc<Library>, usize),
        invocation: Invocation<'_>,
        host: &mut dyn Host,
        out: &mut Reply,
    ) -> Outcome {
        let name = library.functions[function].name.as_bytes();
        if let Some(shared) = &library.interpreter {
            return shared.with(|interpreter| {
                interpreter.set_limit(self.limit_bytes);
                let entry = Entry { code: CodeId::ONLY, function, name };
                let outcome = interpreter.run(entry, invocation, host, out);
                self.freed_bytes += interpreter.take_freed_bytes();
                outcome.expect("the library was stored when it loaded")
            });
        }
        let entry = Entry { code: CodeId::of(library), function, name };
        self.run_cached(Dialect::Functions, entry, invocation, host, out, |interpreter, host| {
            // Code can tell interpreters apart, as by the length of a table that has tables as keys.
            if interpreter.register(&library.source, host)? != library.functions {
                return Err(LoadError::new(
                    "The library registers different functions on each core",
                ));
            }
            interpreter.cache(library)
        })
    }

    /// Runs code in this core's interpreter, after `load` has put it there if need be.
    #[inline]
    fn run_cached(
        &mut self,
        dialect: Dialect,
        entry: Entry<'_>,
        invocation: Invocation<'_>,
        host: &mut dyn Host,
        out: &mut Reply,
        load: impl FnOnce(&mut Interpreter, &mut dyn Host) -> Result<(), LoadError>,
    ) -> Outcome {
        let interpreter = self.interpreter(dialect);
        if let Some(outcome) = interpreter.run(entry, invocation, host, out) {
            return outcome;
        }
        if let Err(error) = load(interpreter, host) {
            interpreter.collect_garbage_if_due();
            out.error(&error.0);
            return Outcome::Raised;
        }
        interpreter.run(entry, invocation, host, out).expect("the code has just been loaded")
    }

    #[inline]
    fn interpreter(&mut self, dialect: Dialect) -> &mut Interpreter {
        if self.interpreters[dialect as usize].is_none() {
            self.interpreters[dialect as usize] = Some(self.new_interpreter(dialect));
        }
        let interpreter =
            self.interpreters[dialect as usize].as_mut().expect("it has been created");
        interpreter.set_limit(self.limit_bytes);
        interpreter
    }

    fn new_interpreter(&mut self, dialect: Dialect) -> Interpreter {
        self.random_seed = self.random_seed.wrapping_add(1);
        Interpreter::new(dialect, self.random_seed, self.json_settings.clone())
    }
}
