//! A row in the formats of COMMAND INFO and COMMAND DOCS.

use darter_commands::spec::{Begin, Find, Flags, Named};

use super::syntax::{self, Argument};
use crate::execution::Row;
use crate::prelude::*;

/// The key positions that clients relied on before there were key specifications.
#[derive(Default)]
struct KeyRange {
    first: i64,
    last: i64,
    step: i64,
    /// Whether some keys are outside the range.
    is_partial: bool,
}

impl KeyRange {
    /// Joins the specifications that are plain ranges and follow on from each other.
    fn of(keys: &[KeySpec]) -> Self {
        let mut range = KeyRange::default();
        for key in keys {
            range.is_partial |= key.uses.has(Incomplete);
            let (Begin::Index(first), Find::Range { last, step, .. }) = (key.begin, key.find)
            else {
                range.is_partial = true;
                continue;
            };
            let (first, last, step) = (first as i64, last as i64, step as i64);
            let last = if last < 0 { last } else { first + last };
            if range.first == 0 {
                range.first = first;
                range.last = last;
                range.step = step;
            } else if step == 1 && range.last + 1 == first {
                range.last = last;
            } else {
                range.is_partial = true;
            }
        }
        range
    }
}

pub fn words(words: impl IntoIterator<Item: AsRef<[u8]>>, reply: &mut Reply) {
    reply.counted(Reply::set, |reply| words.into_iter().map(|word| reply.status(word)).count());
}

pub fn info(row: &Row, reply: &mut Reply) {
    let (spec, range) = (&row.spec, KeyRange::of(row.spec.keys));
    let flags = spec.flags.with(Flags::of(if range.is_partial { &[MovableKeys] } else { &[] }));
    reply.array(10);
    reply.bulk(spec.name);
    reply.int(spec.arity.into());
    words(flags.iter().map(Named::name).filter(|name| !name.is_empty()), reply);
    [range.first, range.last, range.step].into_iter().for_each(|number| reply.int(number));
    words(spec.categories().iter().map(|category| format!("@{}", category.name())), reply);
    reply.set(spec.tips.len());
    spec.tips.iter().for_each(|tip| reply.bulk(tip));
    reply.set(spec.keys.len());
    spec.keys.iter().for_each(|key| key_spec(key, reply));
    if row.subcommands.is_empty() {
        reply.set(0)
    } else {
        reply.array(row.subcommands.len())
    }
    row.subcommands.iter().for_each(|row| info(row, reply));
}

fn key_spec(key: &KeySpec, reply: &mut Reply) {
    reply.map(3 + usize::from(key.notes.is_some()));
    if let Some(notes) = key.notes {
        text("notes", notes, reply);
    }
    reply.bulk("flags");
    words(key.uses.iter().map(Named::name), reply);

    reply.bulk("begin_search");
    match key.begin {
        Begin::Index(index) => search("index", None, &[("index", index as i64)], reply),
        Begin::Keyword { word, from } => {
            search("keyword", Some(word), &[("startfrom", from as i64)], reply);
        }
        Begin::Unknown => search("unknown", None, &[], reply),
    }
    reply.bulk("find_keys");
    match key.find {
        Find::Range { last, step, limit } => {
            let spec =
                [("lastkey", last as i64), ("keystep", step as i64), ("limit", limit as i64)];
            search("range", None, &spec, reply);
        }
        Find::Counted { step } => {
            let spec = [("keynumidx", 0), ("firstkey", 1), ("keystep", step as i64)];
            search("keynum", None, &spec, reply);
        }
        Find::Unknown => search("unknown", None, &[], reply),
    }
}

fn search(kind: &str, keyword: Option<&str>, numbers: &[(&str, i64)], reply: &mut Reply) {
    reply.map(2);
    text("type", kind, reply);
    reply.bulk("spec");
    reply.map(usize::from(keyword.is_some()) + numbers.len());
    if let Some(keyword) = keyword {
        text("keyword", keyword, reply);
    }
    for (name, number) in numbers {
        reply.bulk(name);
        reply.int(*number);
    }
}

fn text(name: &str, value: &str, reply: &mut Reply) {
    reply.bulk(name);
    reply.bulk(value);
}

pub fn docs<'a>(rows: impl ExactSizeIterator<Item = &'a Row>, reply: &mut Reply) {
    reply.map(rows.len());
    for row in rows {
        let (has_subcommands, list) = (!row.subcommands.is_empty(), syntax::arguments(&row.spec));
        reply.bulk(row.spec.name);
        reply.map(3 + usize::from(!list.is_empty()) + usize::from(has_subcommands));
        text("summary", row.spec.docs.summary, reply);
        text("since", row.spec.docs.since, reply);
        text("group", row.group, reply);
        if !list.is_empty() {
            arguments(&list, reply);
        }
        if has_subcommands {
            reply.bulk("subcommands");
            docs(row.subcommands.iter(), reply);
        }
    }
}

fn arguments(list: &[Argument], reply: &mut Reply) {
    reply.bulk("arguments");
    reply.array(list.len());
    list.iter().for_each(|it| reply.counted(Reply::map, |reply| argument(it, reply)));
}

/// Returns how many fields were written.
fn argument(argument: &Argument, reply: &mut Reply) -> usize {
    let Argument { name, kind, key_spec, token, since, parts, .. } = argument;
    let flags = [
        argument.is_optional.then_some("optional"),
        argument.repeats.then_some("multiple"),
        argument.repeats_token.then_some("multiple_token"),
    ];
    let mut fields = 0;
    let mut field = |reply: &mut Reply, name: &str| {
        fields += 1;
        reply.bulk(name);
    };
    let display_text = parts.is_empty().then_some(name.as_str());
    let opening =
        [("name", Some(name.as_str())), ("type", Some(*kind)), ("display_text", display_text)];
    for (name, value) in opening.into_iter().filter_map(|(name, value)| Some((name, value?))) {
        field(reply, name);
        reply.bulk(value);
    }
    if let Some(index) = key_spec {
        field(reply, "key_spec_index");
        reply.count(*index);
    }
    for (name, value) in [("token", token), ("since", since)] {
        if let Some(value) = value {
            field(reply, name);
            reply.bulk(value);
        }
    }
    if flags.iter().any(Option::is_some) {
        field(reply, "flags");
        words(flags.into_iter().flatten(), reply);
    }
    if !parts.is_empty() {
        arguments(parts, reply);
    }
    fields + usize::from(!parts.is_empty())
}
