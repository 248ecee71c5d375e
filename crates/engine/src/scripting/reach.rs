//! Which shards a script gets, and which commands it can run without all of them.

use darter_commands::spec::{self, Begin, Find};
use darter_script::{Confinement, KeyAccess};

use super::run::split_keys;
use crate::execution::{Action, Core, Row, Server};
use crate::prelude::*;

/// The shards for `NAME code numkeys key ...`. Code that is not known yet gets them all.
#[inline]
pub fn shards(
    core: &Core,
    request: Args,
    confinement: impl FnOnce(&[u8]) -> Option<Confinement>,
) -> ShardSet {
    let server = &core.server;
    if server.shard_count() == 1 || confinement(&request[1]) != Some(Confinement::DeclaredKeys) {
        return server.all_shards();
    }
    match split_keys(request.after(2)) {
        Ok(inputs) if !inputs.keys.is_empty() => {
            inputs.keys.map(|key| server.shard_of(key)).collect()
        }
        // Any one shard gives the script a place in the order, among the changes to scripts and
        // libraries.
        _ => core.id.into(),
    }
}

/// Whether a command can run on a core other than its connection's.
pub fn runs_on_any_core(row: &Row) -> bool {
    matches!(row.action, Action::Data(_) | Action::AnyCore(_)) || row.has(Stateless)
}

/// Which arguments of the command called `name` are keys, for the proof of confinement.
pub fn key_access(server: &Server, name: &[u8]) -> KeyAccess {
    let Some(row) = server.names.get(name).filter(|row| !row.has(NoScript)) else {
        return KeyAccess::Nothing;
    };
    let needs_more =
        matches!(row.spec.reach, spec::Reach::Everything | spec::Reach::EverythingIf(_));
    if !runs_on_any_core(row) || needs_more || row.has_scope() {
        return KeyAccess::Anywhere;
    }
    let keys = row.spec.keys.iter().filter(|key| !key.uses.has(NotKey));
    keys.fold(KeyAccess::Nothing, |before, key| {
        let (Begin::Index(index), Find::Range { last, step, limit: 0 }) = (key.begin, key.find)
        else {
            return KeyAccess::Anywhere;
        };
        let last = if last < 0 { last } else { index.cast_signed() + last };
        match before {
            KeyAccess::Nothing => KeyAccess::Arguments { first: index, last, step },
            KeyAccess::Arguments { first, last: end, step: 1 }
                if end + 1 == index.cast_signed() && step == 1 =>
            {
                KeyAccess::Arguments { first, last, step }
            }
            _ => KeyAccess::Anywhere,
        }
    })
}
