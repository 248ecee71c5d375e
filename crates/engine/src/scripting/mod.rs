//! Scripts and functions. docs/scripting.md says how they get their shards.

mod command;
mod eval;
mod function;
mod libraries;
pub(crate) mod reach;
mod run;

use darter_commands::spec::Flag;
use darter_script::Vm;

pub use self::libraries::restore_libraries;
use crate::execution::Family;
use crate::prelude::*;

pub const FAMILY: Family = &[("scripting", eval::COMMANDS), ("scripting", function::COMMANDS)];

const fn subcommand(name: &'static str, arity: i32, flags: &[Flag]) -> Spec {
    Spec::new(name, arity).flags(flags).acl(&[Category::Scripting])
}

/// Whether the arguments are those of a FLUSH. Both modes take effect before the reply.
fn is_flush_mode(mut args: Args) -> bool {
    args.is_empty() || (args.accept("SYNC") || args.accept("ASYNC")) && args.is_empty()
}

/// Lends `body` the core's Lua.
#[inline]
fn with_vm<R>(call: &mut Call, body: impl FnOnce(&mut Vm, &mut Call) -> R) -> R {
    let limit = if call.is_replaying() { usize::MAX } else { call.core.settings.lua_memory_limit };
    let mut vm = call.core.lua.take(limit, || call.core.effects.rng.u32(..));
    let result = body(&mut vm, call);
    call.core.lua.put_back(vm, call.core.server.platform());
    result
}
