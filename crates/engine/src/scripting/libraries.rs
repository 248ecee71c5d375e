//! Compiles libraries and loads them. The call must hold every shard, so that no function runs
//! meanwhile.

use std::sync::Arc;

use darter_script::{Host, Library, Permission, Propagation, Tick};

use super::{reach, with_vm};
use crate::execution::Server;
use crate::prelude::*;
use crate::script_state::load_error;
use crate::script_state::{Libraries, Merge, ScriptError};

/// How long a library's code may take to register its functions, in milliseconds, as in Redis.
const LOAD_TIMEOUT_MS: i64 = 500;

/// Loads one library and returns its name.
pub fn load_library(call: &mut Call, source: &[u8], merge: Merge) -> Result<String> {
    let name = Library::name_in(source).map_err(load_error)?;
    if merge == Merge::Append {
        call.core.server.scripting.check_library_name(&name)?;
    }
    restore_libraries(call, [source], merge)?;
    Ok(name)
}

/// Loads all of the libraries, or none.
pub fn restore_libraries(
    call: &mut Call,
    sources: impl IntoIterator<Item: AsRef<[u8]>>,
    merge: Merge,
) -> Result {
    let mut arriving = Libraries::default();
    for source in sources {
        arriving.add(compile_library(call, source.as_ref())?)?;
    }
    call.core.server.scripting.merge_libraries(arriving, merge, &mut call.core.effects.garbage)
}

fn compile_library(call: &mut Call, source: &[u8]) -> Result<Arc<Library>> {
    with_vm(call, |vm, call| {
        let server = &*call.core.server;
        let until = if call.is_replaying() { i64::MAX } else { server.now_ms() + LOAD_TIMEOUT_MS };
        let mut timer = LoadTimer { server, until };
        vm.load_library(source, &reach::key_access(server), &mut timer).map_err(load_error)
    })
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
