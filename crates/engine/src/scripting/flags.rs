//! How the flags that Lua code declares change the request that runs it.

use darter_commands::spec::Flags;
use darter_script::{Flag as Declared, Script};

use crate::core::Core;
use crate::prelude::*;
use crate::table::Row;

/// The flags by which a request is admitted. Code that declares flags is judged before it starts,
/// like a plain command. Other scripts are judged by each command that they call.
pub fn effective_flags(core: &Core, row: &Row, request: Args) -> Flags {
    if !row.has(ScriptRunner) {
        return row.spec.flags;
    }
    let declared = match row.spec.name.trim_end_matches("_ro") {
        "eval" => Script::flags_in(&request[1]).ok().flatten(),
        "evalsha" => core.script_by_sha(&request[1]).and_then(|cached| cached.script.flags),
        _ => core.function(&request[1]).map(|callable| callable.0.functions[callable.1].flags),
    };
    let Some(declared) = declared else {
        let may_write = if row.has(ReadOnly) { Flags::NONE } else { Flags::of(&[MayReplicate]) };
        return row.spec.flags.with(may_write);
    };
    let writes = !declared.has(Declared::NoWrites);
    let added = [
        writes.then_some(Write),
        (writes && !declared.has(Declared::AllowOom)).then_some(DenyOom),
        declared.has(Declared::AllowStale).then_some(Stale),
    ];
    let kept = row.spec.flags.iter().filter(|flag| *flag != Stale);
    kept.chain(added.into_iter().flatten())
        .fold(Flags::NONE, |all, flag| all.with(Flags::of(&[flag])))
}
