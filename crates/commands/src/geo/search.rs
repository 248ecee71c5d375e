//! Finding the places within a circle or a box.

use darter_store::SortedSet;

use super::cell::Cell;
use super::cover::cover;
use super::query::{Form, Order, Query, Storing, Target};
use super::sphere::{Area, Point};
use super::{reply_distance, reply_point};
use crate::prelude::*;
use crate::spec::{Begin, Find, KeyUses, MalformedKeys};
use crate::zset::{by_score, event, limits, store};

pub const COMMANDS: &[Command] = &[
    Spec::new("geosearch", -7)
        .flags(&[ReadOnly])
        .acl(&[Category::Geo])
        .keys(&[SOURCE])
        .docs(
            "6.2.0",
            "key <FROMMEMBER member | FROMLONLAT longitude latitude> <BYRADIUS radius <M | KM | \
             FT | MI> | BYBOX width height <M | KM | FT | MI>> [ASC | DESC] [COUNT count [ANY]] \
             [WITHCOORD] [WITHDIST] [WITHHASH]",
            "Lists the places within a circle or a box.",
        )
        .runs(|db, args, reply| search(db, args, Form::Search, reply)),
    Spec::new("geosearchstore", -8)
        .flags(&[Write, DenyOom])
        .acl(&[Category::Geo])
        .keys(&[KeySpec::at(1, &[Ow, Update]), KeySpec::at(2, &[Ro, Access])])
        .docs(
            "6.2.0",
            "destination source <FROMMEMBER member | FROMLONLAT longitude latitude> <BYRADIUS \
             radius <M | KM | FT | MI> | BYBOX width height <M | KM | FT | MI>> [ASC | DESC] \
             [COUNT count [ANY]] [STOREDIST]",
            "Stores the places within a circle or a box.",
        )
        .runs(|db, args, reply| search(db, args.after(1), Form::SearchInto(&args[0]), reply)),
    Spec::new("georadius", -6)
        .flags(&[Write, DenyOom, MovableKeys])
        .acl(&[Category::Geo])
        .keys(&[SOURCE, destination("STORE", 6), destination("STOREDIST", 6)])
        .finds_keys(find_keys::<6>)
        .docs(
            "3.2.0",
            "key longitude latitude radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
             [COUNT count [ANY]] [ASC | DESC] [STORE key | STOREDIST key]",
            "Lists or stores the places near a position.",
        )
        .runs(|db, args, reply| search(db, args, Form::NearPoint(Storing::Allowed), reply)),
    Spec::new("georadius_ro", -6)
        .flags(&[ReadOnly])
        .acl(&[Category::Geo])
        .keys(&[SOURCE])
        .docs(
            "3.2.10",
            "key longitude latitude radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
             [COUNT count [ANY]] [ASC | DESC]",
            "Lists the places near a position.",
        )
        .runs(|db, args, reply| search(db, args, Form::NearPoint(Storing::Refused), reply)),
    Spec::new("georadiusbymember", -5)
        .flags(&[Write, DenyOom, MovableKeys])
        .acl(&[Category::Geo])
        .keys(&[SOURCE, destination("STORE", 5), destination("STOREDIST", 5)])
        .finds_keys(find_keys::<5>)
        .docs(
            "3.2.0",
            "key member radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT \
             count [ANY]] [ASC | DESC] [STORE key | STOREDIST key]",
            "Lists or stores the places near another.",
        )
        .runs(|db, args, reply| search(db, args, Form::NearMember(Storing::Allowed), reply)),
    Spec::new("georadiusbymember_ro", -5)
        .flags(&[ReadOnly])
        .acl(&[Category::Geo])
        .keys(&[SOURCE])
        .docs(
            "3.2.10",
            "key member radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT \
             count [ANY]] [ASC | DESC]",
            "Lists the places near another.",
        )
        .runs(|db, args, reply| search(db, args, Form::NearMember(Storing::Refused), reply)),
];

const SOURCE: KeySpec = KeySpec::at(1, &[Ro, Access]);

const fn destination(word: &'static str, from: isize) -> KeySpec {
    let one = Find::Range { last: 0, step: 1, limit: 0 };
    KeySpec::new(Begin::Keyword { word, from }, one, &[Ow, Update, Incomplete])
        .notes("Of several STORE and STOREDIST options, only the last names the destination")
}

/// Finds the source, and the last destination among the options from position `OPTIONS` on.
fn find_keys<const OPTIONS: usize>(
    request: Args,
    found: &mut dyn FnMut(usize, KeyUses),
) -> Result<(), MalformedKeys> {
    found(1, SOURCE.uses);
    let (mut options, mut last) = (request.after(OPTIONS), None);
    while let Some(option) = options.keyword() {
        if matches!(&*option, b"STORE" | b"STOREDIST") && options.next().is_some() {
            last = Some(request.len() - options.len() - 1);
        }
    }
    last.into_iter().for_each(|position| found(position, KeyUses::of(&[Ow, Update])));
    Ok(())
}

struct Hit<'a> {
    member: Item<'a>,
    score: f64,
    point: Point,
    meters: f64,
}

fn search(db: &mut Keyspace, args: Args, form: Form, reply: &mut Reply) -> Result {
    let limits = limits(db);
    let set = db.read::<SortedSet>(&args[0])?;
    let query = Query::parse(args.after(1), form, set)?;
    let hits = set.zip(query.area()).map_or_else(Vec::new, |(set, area)| find(set, area, &query));
    let (key, score): (_, fn(&Hit, f64) -> f64) = match query.target {
        Target::Reply => {
            reply.array(hits.len());
            hits.iter().for_each(|hit| reply_hit(hit, &query, reply));
            return Ok(());
        }
        Target::Positions(key) => (key, |hit, _| hit.score),
        Target::Distances(key) => (key, |hit, unit| hit.meters / unit),
    };
    let mut entries: Vec<_> = hits.iter().map(|hit| (hit.member, score(hit, query.unit))).collect();
    entries.sort_unstable_by(by_score);
    let name = if let Form::SearchInto(_) = form { "geosearchstore" } else { "georadiusstore" };
    let set = SortedSet::from_sorted(&entries, limits);
    // Among places at equal distances, Redis may choose different ones.
    if db.is_logging() && query.count == Some(set.len()) {
        log_result(db, key, &set);
    }
    store(db, key, set, event(name), reply);
    Ok(())
}

fn log_result(db: &mut Keyspace, key: &[u8], set: &SortedSet) {
    let texts: Vec<_> =
        set.iter().map(|(member, score)| (Digits::double(score), member.text())).collect();
    let pairs = texts.iter().flat_map(|(score, member)| [&**score, member]);
    db.replay_as_new(key, [b"ZADD", key].into_iter().chain(pairs));
}

fn find<'a>(set: &'a SortedSet, area: Area, query: &Query) -> Vec<Hit<'a>> {
    let candidates = cover(area).into_iter().flat_map(|cell| {
        let rank = |bound| set.count_scores(|score| score < bound);
        set.range(rank(cell.scores().start)..rank(cell.scores().end))
    });
    let within = candidates.filter_map(|(member, score)| {
        let point = Cell::of_score(score).center();
        Some(Hit { member, score, point, meters: area.distance_if_within(point)? })
    });
    let count = query.count.unwrap_or(usize::MAX);
    let mut hits: Vec<_> = within.take(if query.any { count } else { usize::MAX }).collect();
    // Without ANY, COUNT takes the nearest places.
    match query.order.or((query.count.is_some() && !query.any).then_some(Order::Nearest)) {
        Some(Order::Nearest) => hits.sort_by(|a, b| a.meters.total_cmp(&b.meters)),
        Some(Order::Farthest) => hits.sort_by(|a, b| b.meters.total_cmp(&a.meters)),
        None => {}
    }
    hits.truncate(count);
    hits
}

fn reply_hit(hit: &Hit, query: &Query, reply: &mut Reply) {
    if query.details() > 0 {
        reply.array(1 + query.details());
    }
    reply.bulk(hit.member.text());
    if query.with_distance {
        reply_distance(hit.meters / query.unit, reply);
    }
    if query.with_hash {
        reply.int(hit.score as i64);
    }
    if query.with_point {
        reply_point(hit.point, reply);
    }
}
