//! A sandboxed interpreter: the code that it has compiled, one run, and the cleanup after it.

use std::any::Any;
use std::sync::{Arc, Weak};

use darter_resp::{Protocol, Reply};

use crate::dialect::Dialect;
use crate::function::{Function, Registration};
use crate::host::Host;
use crate::invocation::{Invocation, Outcome, call, write_reply};
use crate::json_settings::SharedJsonSettings;
use crate::load_error::LoadError;
use crate::lua::{Fallible, Index, Kind, Lua, Name, Slot, State};
use crate::{failure, sandbox, shebang};

/// Code that the server has dropped is first looked for when this many entries are compiled.
const MIN_SWEEP_ENTRIES: usize = 128;

/// Compiling leaves about as much garbage as code, and Lua would let the heap double before it
/// collects. This much extra collecting after each compilation keeps the heap near its live size.
const COLLECTED_KIBIBYTES: u16 = 16;

/// A heap under this many bytes may as well double.
const MIN_PACED_BYTES: usize = 512 << 10;

/// Lua collects only while it runs, so an idle core would keep the garbage of its last script. It
/// may keep this much, and as much again as is live.
const MAX_IDLE_GARBAGE_BYTES: usize = 2 << 20;

/// Past this a core forgets its compiled code, and compiles again what it is asked for.
const MAX_CACHED_BYTES: usize = 32 << 20;

/// Identifies a script or a library in [`Slot::Compiled`].
#[derive(Clone, Copy)]
pub struct CodeId(usize);

impl CodeId {
    /// The one library in an interpreter of its own.
    pub const ONLY: Self = Self(0);

    /// The address, which is not reused while an interpreter has a weak reference to it.
    pub fn of<T>(code: &Arc<T>) -> Self {
        Self(Arc::as_ptr(code).addr())
    }

    /// Pushes the table of compiled code, and this id as a key.
    fn push_key(self, lua: &mut Lua<'_>) -> Fallible {
        lua.push_slot(Slot::Compiled)?;
        lua.push_number(self.0 as f64)
    }
}

/// One function of a script or a library. A script has one.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub code: CodeId,
    pub function: usize,
    /// What errors call it.
    pub name: &'a [u8],
}

pub struct Interpreter {
    state: State,
    dialect: Dialect,
    json_settings: Arc<SharedJsonSettings>,
    /// The owners of the compiled code that can be compiled again.
    cached: Vec<Weak<dyn Any + Send + Sync>>,
    sweep_at: usize,
    /// The size of the heap after the last full collection.
    live_bytes: usize,
    /// How far the heap has shrunk in such collections.
    freed_bytes: usize,
}

impl Interpreter {
    pub fn new(dialect: Dialect, random_seed: u32, json_settings: Arc<SharedJsonSettings>) -> Self {
        let mut state = State::default();
        state.run().random.seed(random_seed);
        let installed = state.with_stack(|lua| {
            sandbox::install(lua, dialect)?;
            lua.push_closure(failure::note_position, 0)?;
            lua.set_slot(Slot::ErrorHandler);
            lua.push_table(0, 0).map(|()| lua.set_slot(Slot::Compiled))
        });
        installed.expect("a heap this small is refused nothing");
        Self {
            live_bytes: state.heap().used_bytes(),
            state,
            dialect,
            json_settings,
            cached: Vec::new(),
            sweep_at: MIN_SWEEP_ENTRIES,
            freed_bytes: 0,
        }
    }

    pub fn set_limit(&self, bytes: usize) {
        self.state.heap().set_limit(bytes);
    }

    pub fn used_bytes(&self) -> usize {
        self.state.heap().used_bytes()
    }

    pub fn take_freed_bytes(&mut self) -> usize {
        std::mem::take(&mut self.freed_bytes)
    }
}

/// Loading code. What has been loaded waits in [`Slot::Callbacks`] until it is stored.
impl Interpreter {
    pub fn compile_script(&mut self, source: &[u8]) -> Result<(), LoadError> {
        let compiled = self.state.with_stack(|lua| {
            let mut compile = || {
                lua.push_table(1, 0)?;
                lua.compile(shebang::body(source), b"@user_script")?;
                lua.set_item(-2, 1).map(|()| lua.set_slot(Slot::Callbacks))
            };
            compile().map_err(|raised| failure::message(lua, &raised))
        });
        compiled.map_err(|detail| {
            self.collect_garbage_if_due();
            LoadError::with_detail("Error compiling script (new function): ", &detail)
        })
    }

    /// Runs a library's code, and returns the functions that it registers.
    pub fn register(
        &mut self,
        source: &[u8],
        host: &mut dyn Host,
    ) -> Result<Vec<Function>, LoadError> {
        self.state.run().registration.replace(Some(Registration::default()));
        let loaded = self.state.enter(host, |lua| run_library(lua, shebang::body(source)));
        let functions = self.state.run().registration.take().unwrap_or_default().functions;
        loaded?;
        if functions.is_empty() {
            return Err(LoadError::new("No functions registered"));
        }
        Ok(functions)
    }

    /// Stores what was just loaded for as long as the interpreter lives.
    pub fn store(&mut self, id: CodeId) -> Result<(), LoadError> {
        let stored = self.state.with_stack(|lua| {
            id.push_key(lua)?;
            lua.push_slot(Slot::Callbacks)?;
            lua.push_nil()?;
            lua.set_slot(Slot::Callbacks);
            lua.set(-3).map(|()| {
                if lua.heap().used_bytes() >= MIN_PACED_BYTES {
                    lua.step_collector(COLLECTED_KIBIBYTES);
                }
            })
        });
        stored.map_err(|_| LoadError::new("not enough memory"))
    }

    /// Stores what was just loaded until `code` is dropped, or the memory is needed.
    pub fn cache<T: Any + Send + Sync>(&mut self, code: &Arc<T>) -> Result<(), LoadError> {
        if self.cached.len() >= self.sweep_at {
            self.forget(|code| code.strong_count() == 0);
        }
        self.store(CodeId::of(code))?;
        self.cached.push(Arc::<T>::downgrade(code));
        Ok(())
    }

    fn forget(&mut self, is_unwanted: impl Fn(&Weak<dyn Any + Send + Sync>) -> bool) {
        self.cached.retain(|code| {
            let remove = |lua: &mut Lua<'_>| {
                CodeId(code.as_ptr().addr()).push_key(lua)?;
                lua.push_nil()?;
                lua.set(-3)
            };
            !is_unwanted(code) || self.state.with_stack(remove).is_err()
        });
        self.sweep_at = MIN_SWEEP_ENTRIES.max(self.cached.len() * 3 / 2);
    }
}

/// Running code.
impl Interpreter {
    /// Calls a function and writes its reply. Does nothing if the function is not compiled here.
    pub fn run(
        &mut self,
        entry: Entry<'_>,
        invocation: Invocation<'_>,
        host: &mut dyn Host,
        out: &mut Reply,
    ) -> Option<Outcome> {
        let (run, dialect) = (self.state.run(), self.dialect);
        run.protocol.set(Protocol::Resp2);
        run.buffered_bytes.set(0);
        run.logged_bytes.set(0);
        run.json.refresh(&self.json_settings, dialect);
        let outcome = self.state.enter(host, |lua| {
            let called = match push_function(lua, entry) {
                Ok(false) => return None,
                found => found.and_then(|_| call(lua, dialect, invocation)),
            };
            Some(write_reply(lua, called, entry.name, out))
        })?;
        self.state.run().json.publish(&self.json_settings, dialect);
        self.collect_garbage_if_due();
        Some(outcome)
    }

    /// Lua does not collect when an allocation is refused, so garbage near the limit would fail the
    /// next run.
    #[inline]
    pub fn collect_garbage_if_due(&mut self) {
        let heap = self.state.heap();
        let allowed = (2 * self.live_bytes + MAX_IDLE_GARBAGE_BYTES)
            .min(self.live_bytes.midpoint(heap.limit_bytes()));
        let is_forced = heap.take_refused() | self.state.run().collector_changed.take();
        if is_forced || heap.used_bytes() > allowed || heap.has_shrunk() {
            self.release_memory();
        }
    }

    #[cold]
    fn release_memory(&mut self) {
        self.forget(|code| code.strong_count() == 0);
        self.state.with_stack(collect_all);
        if self.used_bytes() > MAX_CACHED_BYTES.min(self.state.heap().limit_bytes() / 2)
            && !self.cached.is_empty()
        {
            self.forget(|_| true);
            self.state.with_stack(collect_all);
        }
        self.live_bytes = self.used_bytes();
        self.freed_bytes += self.state.heap().take_shrinkage();
    }
}

fn collect_all(lua: &mut Lua<'_>) {
    for global in [Name::Keys, Name::Argv] {
        // This can fail only where there is no such global to clear.
        let mut clear = || {
            lua.push_slot(Slot::Globals)?;
            lua.push_nil()?;
            lua.set_field(global)
        };
        clear().ok();
    }
    // Each cycle only halves Lua's table of strings, its stack and its buffer for concatenation.
    loop {
        let before = lua.heap().used_bytes();
        lua.collect_garbage();
        if lua.heap().used_bytes() > before - before / 8 {
            return;
        }
    }
}

fn run_library(lua: &mut Lua<'_>, body: &[u8]) -> Result<(), LoadError> {
    if let Err(raised) = lua.compile(body, b"@user_function") {
        let detail = failure::message(lua, &raised);
        return Err(LoadError::with_detail("Error compiling function: ", &detail));
    }
    let mut run = || {
        lua.push_table(0, 0)?;
        lua.set_slot(Slot::Callbacks);
        sandbox::switch_globals(lua, Slot::LoadingGlobals)?;
        let called = lua.call_for_one(0, None);
        sandbox::switch_globals(lua, Slot::Globals).and(called)
    };
    let detail = match run() {
        _ if lua.take_killed() => b"ERR FUNCTION LOAD timeout".to_vec(),
        Err(raised) => failure::error_reply(lua, &raised),
        Ok(()) => return Ok(()),
    };
    Err(LoadError::with_detail("Error registering functions: ", &detail))
}

fn push_function(lua: &mut Lua<'_>, entry: Entry<'_>) -> Fallible<bool> {
    entry.code.push_key(lua)?;
    lua.get(-2);
    if lua.kind(-1) == Kind::Nil {
        return Ok(false);
    }
    lua.push_slot(Slot::ErrorHandler)?;
    lua.push_item(-2, entry.function as Index + 1)?;
    Ok(true)
}
