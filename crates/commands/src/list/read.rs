//! Reading a list by position, and finding positions.

use std::ops::ControlFlow::{Break, Continue};

use darter_store::List;
use darter_store::list::End;

use super::error::ListError;
use super::{position, positions};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("llen", 2)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Ro])])
        .docs("1.0.0", "key", "Counts the elements of a list.")
        .runs(llen),
    Spec::new("lindex", 3)
        .flags(&[ReadOnly])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("1.0.0", "key index", "Reads the element at an index.")
        .runs(lindex),
    Spec::new("lrange", 4)
        .flags(&[ReadOnly])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("1.0.0", "key start stop", "Reads the elements between two indexes.")
        .runs(lrange),
    Spec::new("lpos", -3)
        .flags(&[ReadOnly])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs(
            "6.0.6",
            "key element [RANK rank] [COUNT num-matches] [MAXLEN len]",
            "Finds the indexes at which an element occurs.",
        )
        .runs(lpos),
];

fn llen(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply.count(db.read::<List>(&args[0])?.map_or(0, List::len));
    Ok(())
}

fn lindex(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let list = db.read::<List>(args.bytes()?)?;
    match list {
        Some(list) if let Some(at) = position(args.int()?, list.len()) => {
            list.for_each(at..at + 1, End::Left, |element| reply.bulk(element.text()));
        }
        _ => reply.null(),
    }
    Ok(())
}

fn lrange(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, start, stop) = (args.bytes()?, args.int()?, args.int()?);
    match db.read::<List>(key)? {
        Some(list) => {
            let range = positions(start, stop, list.len());
            reply.array(range.len());
            list.for_each(range, End::Left, |element| reply.bulk(element.text()));
        }
        None => reply.array(0),
    }
    Ok(())
}

struct Search {
    rank: i64,
    /// How many indexes to give, in an array; without it, the reply is a single index.
    count: Option<usize>,
    most_compared: usize,
}

impl Search {
    fn parse(mut args: Args) -> Result<Self> {
        let mut search = Search { rank: 1, count: None, most_compared: usize::MAX };
        let bound = |args: &mut Args, name| -> Result<usize> {
            let bound = args.at_least(0, ListError::Negative(name))?;
            Ok(if bound == 0 { usize::MAX } else { bound })
        };
        while let Some(option) = args.keyword() {
            match &*option {
                b"RANK" => search.rank = args.int_in(-i64::MAX..=i64::MAX)?,
                b"COUNT" => search.count = Some(bound(&mut args, "COUNT")?),
                b"MAXLEN" => search.most_compared = bound(&mut args, "MAXLEN")?,
                _ => return Err(Error::Syntax),
            }
            if search.rank == 0 {
                return Err(ListError::ZeroRank.into());
            }
        }
        Ok(search)
    }

    fn matches(&self, list: &List, wanted: Item) -> Vec<usize> {
        let end = if self.rank > 0 { End::Left } else { End::Right };
        let mut indexes = end.nearest(self.most_compared.min(list.len()), list.len());
        let (mut skipped, mut found) = (1..self.rank.unsigned_abs(), Vec::new());
        _ = list.try_for_each(indexes.clone(), end, |element| {
            let index = end.next_of(&mut indexes);
            if element == wanted && skipped.next().is_none() {
                found.extend(index);
            }
            if found.len() < self.count.unwrap_or(1) { Continue(()) } else { Break(()) }
        });
        found
    }
}

fn lpos(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let search = Search::parse(args.after(2))?;
    let list = db.read::<List>(&args[0])?;
    let matches = list.map_or_else(Vec::new, |list| search.matches(list, Item::of(&args[1])));
    if search.count.is_some() {
        reply.array(matches.len());
        matches.into_iter().for_each(|at| reply.count(at));
    } else if let [at] = matches[..] {
        reply.count(at);
    } else {
        reply.null();
    }
    Ok(())
}
