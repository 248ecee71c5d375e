//! Listing fields: all of them, a page of them, or some at random.

use darter_store::Hash;
use darter_store::hash::Field;

use crate::prelude::*;
use crate::sample::Sample;
use crate::scan::{ScanOptions, parse_cursor, reply_page};

pub const COMMANDS: &[Command] = &[
    Spec::new("hgetall", 2)
        .flags(&[ReadOnly])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .tips(&["nondeterministic_output_order"])
        .docs("2.0.0", "key", "Lists the fields of a hash with their values.")
        .runs(|db, args, reply| list(db, args, reply, Reply::map, pair)),
    Spec::new("hkeys", 2)
        .flags(&[ReadOnly])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .tips(&["nondeterministic_output_order"])
        .docs("2.0.0", "key", "Lists the fields of a hash without their values.")
        .runs(|db, args, reply| list(db, args, reply, Reply::array, name)),
    Spec::new("hvals", 2)
        .flags(&[ReadOnly])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .tips(&["nondeterministic_output_order"])
        .docs("2.0.0", "key", "Lists the values of a hash without their fields.")
        .runs(|db, args, reply| list(db, args, reply, Reply::array, value)),
    Spec::new("hscan", -3)
        .flags(&[ReadOnly])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .tips(&["nondeterministic_output"])
        .docs(
            "2.8.0",
            "key cursor [MATCH pattern] [COUNT count] [NOVALUES]",
            "Lists a hash a page at a time.",
        )
        .runs(hscan),
    Spec::new("hrandfield", -2)
        .flags(&[ReadOnly])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .tips(&["nondeterministic_output"])
        .docs(
            "6.2.0",
            "key [count [WITHVALUES]]",
            "Picks fields of a hash at random, with repeats if the count is negative.",
        )
        .runs(hrandfield),
];

fn name(reply: &mut Reply, field: Field) {
    reply.bulk(field.name);
}

fn value(reply: &mut Reply, field: Field) {
    reply.bulk(field.value);
}

fn pair(reply: &mut Reply, field: Field) {
    reply.bulk(field.name);
    reply.bulk(field.value);
}

fn nested_pair(reply: &mut Reply, field: Field) {
    reply.bulks([field.name, field.value]);
}

fn list(
    db: &mut Keyspace,
    args: Args,
    reply: &mut Reply,
    header: fn(&mut Reply, usize),
    write: impl Fn(&mut Reply, Field),
) -> Result {
    let (now, empty) = (db.field_clock(), Hash::default());
    let hash = db.read(&args[0])?.unwrap_or(&empty);
    let fields = hash.iter().filter(|field| field.is_alive(now));
    header(reply, if has_expired(hash, now) { fields.clone().count() } else { hash.len() });
    fields.for_each(|field| write(reply, field));
    Ok(())
}

fn hscan(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let (cursor, now) = (parse_cursor(&args[1])?, db.field_clock());
    let (mut next, mut found) = (0, Vec::new());
    if let Some(hash) = db.read::<Hash>(&args[0])? {
        let mut with_values = true;
        let options = ScanOptions::parse(args.after(2), |option, _| {
            with_values = false;
            if &*option == b"NOVALUES" { Ok(()) } else { Err(Error::Syntax) }
        })?;
        let page;
        (next, page) = hash.scan(cursor, options.count);
        for field in page.filter(|field| field.is_alive(now) && options.admits(field.name)) {
            found.push(field.name);
            found.extend(with_values.then_some(field.value));
        }
    }
    reply_page(reply, next, found);
    Ok(())
}

fn hrandfield(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, now, empty) = (args.bytes()?, db.field_clock(), Hash::default());
    if args.is_empty() {
        let mut rng = db.rng();
        let fields = LiveFields::of(db.read_any_field(key)?.unwrap_or(&empty), now);
        reply.bulk_or_null(rng.choice(0..fields.len()).map(|position| fields.at(position).name));
        return Ok(());
    }
    let sample = Sample::parse(db, &mut args)?;
    let (width, write): (usize, fn(&mut Reply, Field)) =
        match sample.parse_pairing(args, "WITHVALUES")? {
            false => (1, name),
            true if reply.is_resp3() => (1, nested_pair),
            true => (2, pair),
        };
    let fields = LiveFields::of(db.read_any_field(key)?.unwrap_or(&empty), now);
    reply.array(sample.size(fields.len()) * width);
    let at = |position| fields.at(position);
    match &fields {
        LiveFields::All(hash) => sample.write(hash.iter(), at, reply, write),
        LiveFields::Only(some) => sample.write(some.iter().copied(), at, reply, write),
    }
}

fn has_expired(hash: &Hash, now_ms: i64) -> bool {
    hash.first_to_expire().is_some_and(|field| !field.is_alive(now_ms))
}

/// The fields that are alive, by position. Expired ones remain only where they may not be deleted,
/// as on a replica.
enum LiveFields<'a> {
    All(&'a Hash),
    Only(Vec<Field<'a>>),
}

impl<'a> LiveFields<'a> {
    fn of(hash: &'a Hash, now_ms: i64) -> Self {
        if has_expired(hash, now_ms) {
            LiveFields::Only(hash.iter().filter(|field| field.is_alive(now_ms)).collect())
        } else {
            LiveFields::All(hash)
        }
    }

    fn len(&self) -> usize {
        match self {
            LiveFields::All(hash) => hash.len(),
            LiveFields::Only(fields) => fields.len(),
        }
    }

    fn at(&self, position: usize) -> Field<'a> {
        match self {
            LiveFields::All(hash) => hash.at(position),
            LiveFields::Only(fields) => fields[position],
        }
    }
}
