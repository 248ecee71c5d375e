//! Moving an element from one list to another.

use darter_resp::Request;
use darter_store::List;
use darter_store::list::End;

use super::pop::pop_event;
use super::push::push_event;
use super::{node_limit, parse_end, removed};
use crate::keyspace::Wait;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("lmove", 5)
        .flags(&[Write, DenyOom])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Rw, Access, Delete]), KeySpec::at(2, &[Rw, Insert])])
        .docs(
            "6.2.0",
            "source destination <LEFT | RIGHT> <LEFT | RIGHT>",
            "Moves an element from an end of one list to an end of another.",
        )
        .runs(|db, args, reply| Move::parse(args)?.run(db, reply).map(drop)),
    Spec::new("blmove", 6)
        .flags(&[Write, DenyOom, Blocking])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Rw, Access, Delete]), KeySpec::at(2, &[Rw, Insert])])
        .docs(
            "6.2.0",
            "source destination <LEFT | RIGHT> <LEFT | RIGHT> timeout",
            "Moves an element from an end of one list to an end of another, or waits for one.",
        )
        .runs(|db, args, reply| Move::parse(args)?.run_or_wait(db, args, reply, b"LMOVE")),
    Spec::new("rpoplpush", 3)
        .flags(&[Write, DenyOom])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Rw, Access, Delete]), KeySpec::at(2, &[Rw, Insert])])
        .docs(
            "1.2.0",
            "source destination",
            "Moves the rightmost element of one list to the left of another.",
        )
        .runs(|db, args, reply| Move::right_to_left(args).run(db, reply).map(drop)),
    Spec::new("brpoplpush", 4)
        .flags(&[Write, DenyOom, Blocking])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Rw, Access, Delete]), KeySpec::at(2, &[Rw, Insert])])
        .docs(
            "2.2.0",
            "source destination timeout",
            "Moves the rightmost element of one list to the left of another, or waits for one.",
        )
        .runs(|db, args, reply| {
            Move::right_to_left(args).run_or_wait(db, args, reply, b"RPOPLPUSH")
        }),
];

struct Move<'a> {
    source: &'a [u8],
    destination: &'a [u8],
    from: End,
    to: End,
}

impl<'a> Move<'a> {
    fn parse(mut args: Args<'a>) -> Result<Self> {
        let (source, destination) = (args.bytes()?, args.bytes()?);
        Ok(Move { source, destination, from: parse_end(&mut args)?, to: parse_end(&mut args)? })
    }

    fn right_to_left(args: Args<'a>) -> Self {
        let [source, destination] = [0, 1].map(|index| args.get(index).unwrap_or_default());
        Move { source, destination, from: End::Right, to: End::Left }
    }

    /// Replies, and says whether there was anything to move.
    fn run(&self, db: &mut Keyspace, reply: &mut Reply) -> Result<bool> {
        let limit = node_limit(db);
        let Some(source) = db.write::<List>(self.source)? else {
            reply.null();
            return Ok(false);
        };
        let mut text = Vec::new();
        source.for_each(self.from.nearest(1, source.len()), self.from, |it| {
            text = it.text().to_vec()
        });
        reply.bulk(&text);
        let element = Item::of(&text);
        if self.source != self.destination {
            db.write_or_create::<List>(self.destination)?.push(self.to, element, limit);
        }
        let source = db.write_or_create::<List>(self.source)?;
        source.shorten(self.from, 1, limit);
        if self.source == self.destination {
            source.push(self.to, element, limit);
        }
        let left = source.len();
        db.also_changed(self.destination, push_event(self.to));
        removed(db, self.source, pop_event(self.from), left);
        Ok(true)
    }

    /// `args` end with the timeout. Without it they are those of `plain`, which never blocks.
    fn run_or_wait(
        &self,
        db: &mut Keyspace,
        mut args: Args,
        reply: &mut Reply,
        plain: &[u8],
    ) -> Result {
        let until = Wait::parse_seconds(args.next_back().unwrap_or_default(), db.now())?;
        if self.run(db, reply)? {
            db.replay_as([plain].into_iter().chain(args));
        } else {
            db.wait(Wait::new(Request::from_iter([self.source]).args(), Kind::List, until));
        }
        Ok(())
    }
}
