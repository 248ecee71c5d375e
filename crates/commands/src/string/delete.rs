//! Deleting a string only if it has some value, which is how a lock is released.

use super::condition::Comparison;
use super::error::StringError;
use crate::Keyword;
use crate::prelude::*;
use crate::spec::{KeyUses, MalformedKeys};

pub const COMMANDS: &[Command] = &[
    Spec::new("delex", -2)
        .flags(&[Write, Fast])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Rw, Delete, VariableFlags])])
        .finds_keys(find_key)
        .docs(
            "8.4.0",
            "key [IFEQ ifeq-value | IFNE ifne-value | IFDEQ ifdeq-digest | IFDNE ifdne-digest]",
            "Deletes a key, if its condition holds.",
        )
        .runs(delex),
    Spec::new("delifeq", 3)
        .flags(&[Write, Fast])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Rm, Delete])])
        .docs("9.0.0", "key value", "Deletes a string that has the given value, as in Valkey.")
        .runs(delifeq),
];

fn delex(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let key = &args[0];
    let holds = match args.len() {
        1 => true,
        3 => match db.read_string(key).map_err(|_| StringError::ConditionOnCollection)? {
            Some(value) => Comparison::named(&Keyword::new(&args[1]))
                .ok_or(StringError::UnknownCondition)?
                .holds(Some(value), &args[2])?,
            None => false,
        },
        _ => return Err(Error::Arity("delex")),
    };
    reply.flag(holds && delete(db, key));
    Ok(())
}

fn delifeq(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let found = db.find_to_write(&args[0]);
    let equal = found.map(|found| db.string_at(found)).transpose()? == Some(&args[1]);
    reply.flag(equal && delete(db, &args[0]));
    Ok(())
}

/// Logs a plain DEL, since Redis lacks one of these commands and Valkey the other.
fn delete(db: &mut Keyspace, key: &[u8]) -> bool {
    let existed = db.delete(key);
    if existed {
        db.replay_as([b"DEL", key]);
    }
    existed
}

/// A comparison looks at the value, which ACLs have to know.
fn find_key(request: Args, found: &mut dyn FnMut(usize, KeyUses)) -> Result<(), MalformedKeys> {
    let compares = request.after(2).any(|word| Comparison::named(&Keyword::new(word)).is_some());
    found(1, KeyUses::of(&[if compares { Rw } else { Rm }, Delete]));
    Ok(())
}
