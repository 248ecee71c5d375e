//! Listing fields: all of them, a page of them, or some at random.

use darter_store::Hash;
use darter_store::hash::Field;
use fastrand::Rng;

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
    reply.bulk(field.name.text());
}

fn value(reply: &mut Reply, field: Field) {
    reply.bulk(field.value.text());
}

fn pair(reply: &mut Reply, field: Field) {
    reply.bulk(field.name.text());
    reply.bulk(field.value.text());
}

fn nested_pair(reply: &mut Reply, field: Field) {
    reply.bulks([field.name.text(), field.value.text()]);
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
        next = hash.scan(cursor, options.count, |field| {
            if field.is_alive(now) && options.admits(&field.name.text()) {
                found.push(field.name);
                found.extend(with_values.then_some(field.value));
            }
        });
    }
    reply_page(reply, next, found.into_iter().map(Item::text));
    Ok(())
}

fn hrandfield(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, now, empty) = (args.bytes()?, db.field_clock(), Hash::default());
    if args.is_empty() {
        let mut rng = db.rng();
        let fields = LiveFields::of(db.read_any_field(key)?.unwrap_or(&empty), now);
        reply.bulk_or_null((fields.len() > 0).then(|| fields.pick(&mut rng).name.text()));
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
    let pick = Some(|rng: &mut Rng| fields.pick(rng));
    match &fields {
        LiveFields::All(hash) => sample.write(
            hash.iter(),
            pick.filter(|_| !hash.is_packed()),
            |it| it.name,
            reply,
            write,
        ),
        LiveFields::Only(some) => {
            sample.write(some.iter().copied(), pick, |it| it.name, reply, write)
        }
    }
}

fn has_expired(hash: &Hash, now_ms: i64) -> bool {
    hash.earliest_deadline().is_some_and(|deadline| deadline.has_passed(now_ms))
}

/// The fields that are alive. Expired ones remain only where they may not be deleted,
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

    fn pick(&self, rng: &mut Rng) -> Field<'a> {
        match self {
            LiveFields::All(hash) => hash.pick(rng),
            LiveFields::Only(fields) => fields[rng.usize(..fields.len())],
        }
    }
}
