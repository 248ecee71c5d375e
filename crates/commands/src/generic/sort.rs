//! SORT and SORT_RO, which can order by and fetch the values of other keys.

use std::borrow::Cow;

use darter_resp::number::parse_double;
use darter_store::list::End;
use darter_store::{List, Object, Text, Value};

use super::error::GenericError;
use super::sort_elements::Elements;
use super::sort_options::{Clause, Options, Pattern, Weight, clauses};
use crate::list::node_limit;
use crate::prelude::*;
use crate::spec::{Begin, Find, KeyUses, MalformedKeys};

pub const COMMANDS: &[Command] = &[
    Spec::new("sort", -2)
        .flags(&[Write, DenyOom, MovableKeys])
        .acl(CATEGORIES)
        .key_patterns(pattern_option)
        .keys(&[SOURCE, PATTERNS, DESTINATION])
        .finds_keys(find_keys)
        .reach(Reach::EverythingIf(|request| pattern_option(request).is_some()))
        .docs(
            "1.0.0",
            "key [BY by-pattern] [LIMIT offset count] [GET get-pattern [GET get-pattern ...]] \
             [ASC | DESC] [ALPHA] [STORE destination]",
            "Sorts the elements of a list, set or sorted set, and lists or stores them.",
        )
        .runs(|db, args, reply| sort(db, &args[0], &Options::parse(args.after(1))?, reply)),
    Spec::new("sort_ro", -2)
        .flags(&[ReadOnly, MovableKeys])
        .acl(CATEGORIES)
        .key_patterns(pattern_option)
        .keys(&[SOURCE, PATTERNS])
        .finds_keys(find_source)
        .reach(Reach::EverythingIf(|request| pattern_option(request).is_some()))
        .docs(
            "7.0.0",
            "key [BY by-pattern] [LIMIT offset count] [GET get-pattern [GET get-pattern ...]] \
             [ASC | DESC] [ALPHA]",
            "Lists the elements of a list, set or sorted set in sorted order.",
        )
        .runs(sort_ro),
];

const CATEGORIES: &[Category] =
    &[Category::Set, Category::SortedSet, Category::List, Category::Dangerous];
const SOURCE: KeySpec = KeySpec::at(1, &[Ro, Access]);
const PATTERNS: KeySpec = KeySpec::new(Begin::Unknown, Find::Unknown, &[Ro, Access])
    .notes("The keys that BY and GET read depend on the elements being sorted");
const DESTINATION: KeySpec = KeySpec::new(Begin::Unknown, Find::Unknown, &[Ow, Update])
    .notes("STORE can come anywhere among the options");

/// The first option of a whole SORT or SORT_RO request whose pattern can name other keys, "BY" or
/// "GET". Only a user who may read every key may give one.
fn pattern_option(request: Args) -> Option<&'static str> {
    clauses(request.after(2)).find_map(|(clause, _)| match clause {
        Ok(Clause::By(pattern)) if Pattern::parse(pattern).is_some() => Some("BY"),
        Ok(Clause::Get(pattern)) if pattern != b"#" => Some("GET"),
        _ => None,
    })
}

fn find_source(_: Args, found: &mut dyn FnMut(usize, KeyUses)) -> Result<(), MalformedKeys> {
    found(1, SOURCE.uses);
    Ok(())
}

fn find_keys(request: Args, found: &mut dyn FnMut(usize, KeyUses)) -> Result<(), MalformedKeys> {
    found(1, SOURCE.uses);
    let stores = clauses(request.after(2)).filter(|(it, _)| matches!(it, Ok(Clause::Store(_))));
    if let Some((_, left)) = stores.last() {
        found(request.len() - left - 1, DESTINATION.uses);
    }
    Ok(())
}

fn sort_ro(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    if clauses(args.after(1))
        .map_while(|(clause, _)| clause.ok())
        .any(|clause| matches!(clause, Clause::Store(_)))
    {
        return Err(Error::Syntax);
    }
    sort(db, &args[0], &Options::parse(args.after(1))?, reply)
}

fn sort(db: &mut Keyspace, key: &[u8], options: &Options, reply: &mut Reply) -> Result {
    let elements = sorted_elements(db, key, options)?;
    let Some(destination) = options.destination else {
        reply.array(elements.iter().len() * options.gets.len().max(1));
        return fetch_all(db, &elements, &options.gets, |value| reply.bulk_or_null(value));
    };
    let (mut list, limit) = (List::default(), node_limit(db));
    let push =
        |value: Option<&[u8]>| list.push(End::Right, Item::of(value.unwrap_or_default()), limit);
    fetch_all(db, &elements, &options.gets, push)?;
    reply.count(list.len());
    if list.is_empty() {
        db.delete(destination);
        return Ok(());
    }
    // Ties under a pattern keep the order of a set, which is not the same on a replica.
    if db.is_logging() && options.alpha && matches!(options.weight, Weight::Pattern(_)) {
        let head = [b"RPUSH", destination].map(<[u8]>::to_vec);
        db.replay_as_new(destination, head.into_iter().chain(list.copies()));
    }
    db.put(destination, list, None);
    db.changed(destination, Event::new(EventClasses::LIST, "sortstore"));
    Ok(())
}

/// The elements at `key` that LIMIT leaves, in their final order.
fn sorted_elements(db: &mut Keyspace, key: &[u8], options: &Options) -> Result<Elements> {
    let Some(found) = db.find(key) else { return Ok(Elements::default()) };
    let Value::Object(object) = db.entry(found).value() else { return Err(Error::WrongType) };
    let unsorted = matches!(options.weight, Weight::Nothing);
    let elements: Elements = match object {
        Object::List(list) if unsorted => {
            return Ok(Elements::of_list(list, options.stored_window(list.len()), options.start()));
        }
        Object::SortedSet(set) if unsorted => {
            return Ok(Elements::of_sorted_set(
                set,
                options.stored_window(set.len()),
                options.start(),
            ));
        }
        // A set's order varies between servers, so what is stored or shown to a script is sorted.
        Object::Set(set) if unsorted && options.destination.is_none() && !db.is_in_script() => {
            return Ok(options.copy_window(set.iter().map(Item::text)));
        }
        Object::List(list) => Elements::of_list(list, 0..list.len(), End::Left),
        Object::SortedSet(set) => Elements::of_sorted_set(set, 0..set.len(), End::Left),
        Object::Set(set) => set.iter().map(Item::text).collect(),
        _ => return Err(Error::WrongType),
    };
    let mut weighed = Vec::with_capacity(elements.iter().len());
    for element in elements.iter() {
        weighed.push((SortKey::of(db, element, options)?, element));
    }
    weighed.sort_by(|(a, _), (b, _)| {
        let order = a.partial_cmp(b).expect("a weight is never NaN");
        if options.descending { order.reverse() } else { order }
    });
    Ok(options.copy_window(weighed.into_iter().map(|(_, element)| element)))
}

#[derive(PartialEq, PartialOrd)]
enum SortKey<'a> {
    /// With the element, which breaks ties.
    Number(f64, &'a [u8]),
    /// A missing value comes first.
    Text(Option<Cow<'a, [u8]>>),
}

impl<'a> SortKey<'a> {
    fn of(db: &mut Keyspace, element: &'a [u8], options: &Options) -> Result<Self> {
        let number = |text: Option<&[u8]>| {
            let number = text.map_or(Some(0.0), parse_double).ok_or(GenericError::Unsortable)?;
            Ok(SortKey::Number(number, element))
        };
        match (options.weight, options.alpha) {
            (Weight::Element, false) => number(Some(element)),
            (Weight::Element, true) | (Weight::Nothing, _) => {
                Ok(SortKey::Text(Some(element.into())))
            }
            (Weight::Pattern(pattern), false) => number(pattern.fetch(db, element).as_deref()),
            (Weight::Pattern(pattern), true) => {
                Ok(SortKey::Text(pattern.fetch(db, element).map(|text| text.to_vec().into())))
            }
        }
    }
}

/// Calls `emit` with what each GET finds for each element, or the elements if there is no GET.
fn fetch_all(
    db: &mut Keyspace,
    elements: &Elements,
    gets: &[&[u8]],
    mut emit: impl FnMut(Option<&[u8]>),
) -> Result {
    /// What a value takes in a reply besides its bytes, at the least.
    const FRAMING: usize = 3;
    if gets.is_empty() {
        elements.iter().for_each(|element| emit(Some(element)));
        return Ok(());
    }
    // The result's size is the number of elements times the number of GETs, so it needs a bound.
    let mut room = db.max_string_bytes();
    for (element, get) in elements.iter().flat_map(|it| gets.iter().map(move |get| (it, *get))) {
        let value = match get {
            b"#" => Some(Text::Stored(element)),
            _ => Pattern::parse(get).and_then(|pattern| pattern.fetch(db, element)),
        };
        let size = FRAMING + value.map_or(0, |text| text.len());
        room = room.checked_sub(size).ok_or(GenericError::SortedTooLong)?;
        emit(value.as_deref());
    }
    Ok(())
}
