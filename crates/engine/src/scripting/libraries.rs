//! The loaded libraries and their functions.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use ahash::AHashMap;
use darter_script::{Host, Library, Permission, Propagation, Tick};

use super::shared::Memo;
use super::{ScriptError, Scripting, load_error, reach};
use crate::Server;
use crate::core::Core;
use crate::prelude::*;

/// How long a library's code may take to register its functions, in milliseconds, as in Redis.
const LOAD_TIMEOUT_MS: i64 = 500;

#[derive(Default)]
pub struct Libraries {
    by_name: BTreeMap<String, Arc<Library>>,
    /// By name in lower case.
    functions: AHashMap<Vec<u8>, Callable>,
}

/// A library, and the position of one of its functions.
pub type Callable = (Arc<Library>, usize);

/// The functions that one core has lately looked up.
pub type Recent = Memo<Callable>;

/// What becomes of the loaded libraries when others arrive.
#[derive(Clone, Copy, PartialEq)]
pub enum Merge {
    /// They stay, and a clash of names is an error.
    Append,
    /// One of the same name gives way.
    Replace,
    Flush,
}

impl Libraries {
    /// In the order of their names.
    fn iter(&self) -> impl Iterator<Item = &Arc<Library>> {
        self.by_name.values()
    }

    /// Fails if one of the library's functions is in a library that `is_leaving` does not name.
    fn check_functions(&self, library: &Library, is_leaving: impl Fn(&str) -> bool) -> Result {
        let is_taken = |name: &str| {
            self.functions.get(&key(name)).is_some_and(|(owner, _)| !is_leaving(&owner.name))
        };
        match library.functions.iter().find(|function| is_taken(&function.name)) {
            Some(function) => Err(ScriptError::FunctionExists(function.name.clone()))?,
            None => Ok(()),
        }
    }

    fn check_name(&self, name: &str) -> Result {
        if self.by_name.contains_key(name) {
            Err(ScriptError::LibraryExists(format!("'{name}'")))?;
        }
        Ok(())
    }

    fn insert(&mut self, library: Arc<Library>) {
        for (index, function) in library.functions.iter().enumerate() {
            self.functions.insert(key(&function.name), (library.clone(), index));
        }
        self.by_name.insert(library.name.clone(), library);
    }

    fn remove(&mut self, name: &str) -> Option<Arc<Library>> {
        let library = self.by_name.remove(name)?;
        for function in &library.functions {
            self.functions.remove(&key(&function.name));
        }
        Some(library)
    }
}

fn key(function: &str) -> Vec<u8> {
    function.as_bytes().to_ascii_lowercase()
}

impl Scripting {
    /// In the order of their names. To save them, keep their sources.
    pub fn libraries(&self) -> Vec<Arc<Library>> {
        self.libraries.lock().iter().cloned().collect()
    }

    pub fn library_count(&self) -> usize {
        self.libraries.lock().by_name.len()
    }

    /// The memory of the libraries that have an interpreter of their own.
    pub fn library_bytes(&self) -> usize {
        self.libraries.lock().iter().map(|library| library.used_bytes()).sum()
    }

    pub fn function_count(&self) -> usize {
        self.libraries.lock().functions.len()
    }

    pub(super) fn delete_library(&self, name: &[u8]) -> Result {
        let removed = str::from_utf8(name).ok().and_then(|name| self.libraries.lock().remove(name));
        removed.ok_or(ScriptError::NoLibrary)?;
        self.libraries.invalidate();
        Ok(())
    }
}

impl Core {
    #[inline]
    pub(super) fn function(&self, name: &[u8]) -> Option<Rc<Callable>> {
        self.runner.functions.get(&self.server.scripting.libraries, name, |shared| {
            let key = name.to_ascii_lowercase();
            shared.lock().functions.get(&key).cloned()
        })
    }
}

/// These are for a call that holds every shard, so that no function runs meanwhile.
impl Call<'_> {
    /// Loads one library and returns its name.
    pub(super) fn load_library(&mut self, source: &[u8], merge: Merge) -> Result<String> {
        let name = Library::name_in(source).map_err(load_error)?;
        if merge == Merge::Append {
            self.core.server.scripting.libraries.lock().check_name(&name)?;
        }
        self.restore_libraries([source], merge)?;
        Ok(name)
    }

    /// Loads all of the libraries, or none.
    pub fn restore_libraries(
        &mut self,
        sources: impl IntoIterator<Item: AsRef<[u8]>>,
        merge: Merge,
    ) -> Result {
        let mut arriving = Libraries::default();
        for source in sources {
            let library = self.compile_library(source.as_ref())?;
            arriving.check_name(&library.name)?;
            arriving.check_functions(&library, |_| false)?;
            arriving.insert(library);
        }

        let shared = &self.core.server.scripting.libraries;
        let mut loaded = shared.lock();
        if merge == Merge::Flush {
            self.core.effects.garbage.push(Box::new(std::mem::replace(&mut *loaded, arriving)));
        } else {
            let clash = arriving.by_name.keys().find(|name| loaded.by_name.contains_key(*name));
            if let Some(name) = clash.filter(|_| merge == Merge::Append) {
                Err(ScriptError::LibraryExists(name.clone()))?;
            }
            for library in arriving.iter() {
                loaded.check_functions(library, |name| arriving.by_name.contains_key(name))?;
            }
            arriving.by_name.keys().for_each(|name| drop(loaded.remove(name)));
            arriving.by_name.into_values().for_each(|library| loaded.insert(library));
        }
        shared.invalidate();
        Ok(())
    }

    fn compile_library(&mut self, source: &[u8]) -> Result<Arc<Library>> {
        self.with_vm(|vm, call| {
            let server = &*call.core.server;
            let until =
                if call.is_replaying() { i64::MAX } else { server.now_ms() + LOAD_TIMEOUT_MS };
            let mut timer = LoadTimer { server, until };
            vm.load_library(source, &|name| reach::of(server, name), &mut timer).map_err(load_error)
        })
    }
}

/// The host of a loading library, whose `redis` table has no way to ask for more than the time.
struct LoadTimer<'a> {
    server: &'a Server,
    until: i64,
}

impl Host for LoadTimer<'_> {
    fn call(&mut self, _: Args, reply: &mut Reply) {
        Error::from(ScriptError::NotAllowed).write(reply);
    }

    fn buffered_bytes(&self) -> usize {
        0
    }

    fn permission(&mut self, _: Args) -> Permission {
        Permission::Denied
    }

    fn set_propagation(&mut self, _: Propagation) {}

    fn tick(&mut self) -> Tick {
        if self.server.now_ms() > self.until { Tick::Kill } else { Tick::Continue }
    }
}
