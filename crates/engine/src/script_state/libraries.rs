//! The loaded libraries and their functions.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use ahash::AHashMap;
use darter_commands::Result;
use darter_script::Library;

use super::Scripting;
use super::error::ScriptError;
use super::interpreters::Interpreters;
use super::shared::LookupCache;

#[derive(Default)]
pub struct Libraries {
    by_name: BTreeMap<String, Arc<Library>>,
    /// By name in lower case.
    functions: AHashMap<Vec<u8>, Callable>,
}

/// A library, and the position of one of its functions.
pub type Callable = (Arc<Library>, usize);

/// The functions that one core has recently looked up.
pub type Recent = LookupCache<Callable>;

/// What becomes of the loaded libraries when others arrive.
#[derive(Clone, Copy, PartialEq)]
pub enum Merge {
    /// The loaded libraries stay, and a clash of names is an error.
    Append,
    /// A loaded library of the same name is replaced.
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

    /// Fails if the library's name, or the name of one of its functions, is taken.
    pub fn add(&mut self, library: Arc<Library>) -> Result {
        self.check_name(&library.name)?;
        self.check_functions(&library, |_| false)?;
        self.insert(library);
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

    pub fn library_source_bytes(&self) -> usize {
        self.libraries.lock().iter().map(|library| library.source.len()).sum()
    }

    pub fn function_count(&self) -> usize {
        self.libraries.lock().functions.len()
    }

    pub fn check_library_name(&self, name: &str) -> Result {
        self.libraries.lock().check_name(name)
    }

    /// Adds all of `arriving`, or none. No function may be running.
    pub fn merge_libraries(
        &self,
        arriving: Libraries,
        merge: Merge,
        garbage: &mut Vec<Box<dyn Send>>,
    ) -> Result {
        let mut loaded = self.libraries.lock();
        if merge == Merge::Flush {
            garbage.push(Box::new(std::mem::replace(&mut *loaded, arriving)));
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
        self.libraries.invalidate();
        Ok(())
    }

    pub fn delete_library(&self, name: &[u8]) -> Result {
        let removed = str::from_utf8(name).ok().and_then(|name| self.libraries.lock().remove(name));
        removed.ok_or(ScriptError::NoLibrary)?;
        self.libraries.invalidate();
        Ok(())
    }
}

impl Interpreters {
    #[inline]
    pub fn function(&self, name: &[u8]) -> Option<Rc<Callable>> {
        self.functions.get(&self.shared.libraries, name, |shared| {
            let key = name.to_ascii_lowercase();
            shared.lock().functions.get(&key).cloned()
        })
    }
}
