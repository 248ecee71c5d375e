//! A library of functions, which all cores share.

use std::fmt;
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::confinement::Confinement;
use crate::function::Function;
use crate::interpreter::Interpreter;
use crate::load_error::LoadError;
use crate::shebang;

/// The text of a FUNCTION LOAD that loads, and what its source shows.
pub struct Library {
    pub name: String,
    pub source: Box<[u8]>,
    /// In the order of their registration.
    pub functions: Vec<Function>,
    /// Holds for all of the functions.
    pub confinement: Confinement,
    /// Present if the library may have a variable that outlives a call.
    pub(crate) interpreter: Option<SharedInterpreter>,
}

impl Library {
    /// The name that a library's shebang gives it.
    pub fn name_in(source: &[u8]) -> Result<String, LoadError> {
        shebang::library_name(source)
    }

    /// The memory of the library's own interpreter, if it has one.
    pub fn used_bytes(&self) -> usize {
        self.interpreter.as_ref().map_or(0, |shared| shared.used_bytes.load(Relaxed))
    }
}

impl fmt::Debug for Library {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Library").field("name", &self.name).finish_non_exhaustive()
    }
}

/// The interpreter in which every core runs a library, so that its variables exist once, as in Redis.
pub(crate) struct SharedInterpreter {
    /// Never contended, since a call of such a library holds every shard.
    interpreter: Mutex<Interpreter>,
    used_bytes: AtomicUsize,
}

impl SharedInterpreter {
    pub fn new(interpreter: Interpreter) -> Self {
        Self { used_bytes: interpreter.used_bytes().into(), interpreter: interpreter.into() }
    }

    pub fn with<T>(&self, body: impl FnOnce(&mut Interpreter) -> T) -> T {
        let mut interpreter = self.interpreter.lock().expect("a panic aborts");
        let result = body(&mut interpreter);
        self.used_bytes.store(interpreter.used_bytes(), Relaxed);
        result
    }
}
