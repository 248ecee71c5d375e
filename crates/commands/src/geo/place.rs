//! Adding places and reading where they are.

use darter_store::SortedSet;

use super::cell::{Cell, base32};
use super::sphere::Point;
use super::{parse_point, parse_unit, reply_distance, reply_point};
use crate::Keyword;
use crate::prelude::*;
use crate::zset::{AddOptions, add_members};

pub const COMMANDS: &[Command] = &[
    Spec::new("geoadd", -5)
        .flags(&[Write, DenyOom])
        .acl(&[Category::Geo])
        .keys(&[KeySpec::at(1, &[Rw, Update])])
        .docs(
            "3.2.0",
            "key [NX | XX] [CH] longitude latitude member [longitude latitude member ...]",
            "Adds places to a sorted set, with their positions as scores.",
        )
        .runs(geoadd),
    Spec::new("geopos", -2)
        .flags(&[ReadOnly])
        .acl(&[Category::Geo])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("3.2.0", "key [member [member ...]]", "Reads the longitude and latitude of places.")
        .runs(geopos),
    Spec::new("geohash", -2)
        .flags(&[ReadOnly])
        .acl(&[Category::Geo])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs(
            "3.2.0",
            "key [member [member ...]]",
            "Reads the positions of places as standard geohash strings.",
        )
        .runs(geohash),
    Spec::new("geodist", -4)
        .flags(&[ReadOnly])
        .acl(&[Category::Geo])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs(
            "3.2.0",
            "key member1 member2 [M | KM | FT | MI]",
            "Measures the distance between two places.",
        )
        .runs(geodist),
];

fn geoadd(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, mut options) = (args.bytes()?, AddOptions::default());
    while let Some(word) = args.get(0) {
        match &*Keyword::new(word) {
            b"NX" => options.only_new = true,
            b"XX" => options.only_existing = true,
            b"CH" => options.count_changed = true,
            _ => break,
        }
        args.next();
    }
    let contradictory = options.only_new && options.only_existing;
    if contradictory || args.is_empty() || !args.len().is_multiple_of(3) {
        return Err(Error::Syntax);
    }
    let mut places = Vec::with_capacity(args.len() / 3);
    while !args.is_empty() {
        let score = Cell::finest(parse_point(&mut args)?).scores().start;
        places.push((Item::of(args.bytes()?), score));
    }
    add_members(db, key, options, places.into_iter(), reply)
}

fn geopos(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply_each(db, args, reply, |point, reply| match point {
        Some(point) => reply_point(point, reply),
        None => reply.null_array(),
    })
}

fn geohash(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply_each(db, args, reply, |point, reply| reply.bulk_or_null(point.map(base32)))
}

fn reply_each(
    db: &mut Keyspace,
    mut args: Args,
    reply: &mut Reply,
    show: fn(Option<Point>, &mut Reply),
) -> Result {
    let set = db.read::<SortedSet>(args.bytes()?)?;
    reply.array(args.len());
    args.for_each(|member| show(set.and_then(|set| locate(set, member)), reply));
    Ok(())
}

fn geodist(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let unit = match args.len() {
        3 => 1.0,
        4 => parse_unit(&mut args.after(3))?,
        _ => return Err(Error::Syntax),
    };
    let set = db.read::<SortedSet>(&args[0])?;
    match set.and_then(|set| locate(set, &args[1]).zip(locate(set, &args[2]))) {
        Some((from, to)) => reply_distance(from.meters_to(to) / unit, reply),
        None => reply.null(),
    }
    Ok(())
}

pub fn locate(set: &SortedSet, member: &[u8]) -> Option<Point> {
    set.score(Item::of(member)).map(|score| Cell::of_score(score).center())
}
