//! BITFIELD: several reads and writes of integers within a string.

use std::ops::Range;

use darter_resp::number::parse_int;

use super::bit::{check_offset, edit};
use super::error::BitmapError;
use super::integer::{IntegerType, Overflow};
use crate::Keyword;
use crate::prelude::*;
use crate::spec::{KeyUses, MalformedKeys};

pub const COMMANDS: &[Command] = &[
    Spec::new("bitfield", -2)
        .flags(&[Write, DenyOom])
        .acl(&[Category::Bitmap])
        .keys(&[KeySpec::at(1, &[Rw, Access, Update, VariableFlags])
            .notes("Only SET and INCRBY write to the key")])
        .finds_keys(find_key)
        .docs(
            "3.2.0",
            "key [GET encoding offset | OVERFLOW <WRAP | SAT | FAIL> | \
             SET encoding offset value | INCRBY encoding offset increment ...]",
            "Reads, writes and adds to integers of any width within a string.",
        )
        .runs(bitfield),
    Spec::new("bitfield_ro", -2)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Bitmap])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs(
            "6.0.0",
            "key [GET encoding offset ...]",
            "Reads integers of any width within a string.",
        )
        .runs(bitfield_ro),
];

#[derive(Clone, Copy)]
enum Operation {
    Get,
    Set(i64, Overflow),
    Add(i64, Overflow),
}

struct Step {
    integer: IntegerType,
    offset: usize,
    verb: Operation,
}

impl Step {
    fn parse_all(db: &Keyspace, mut args: Args) -> Result<Vec<Step>> {
        let (mut steps, mut overflow) = (Vec::new(), Overflow::Wrap);
        while let Some(word) = args.keyword() {
            let write: Option<fn(i64, Overflow) -> Operation> = match (&*word, args.len()) {
                (b"GET", 2..) => None,
                (b"SET", 3..) => Some(Operation::Set),
                (b"INCRBY", 3..) => Some(Operation::Add),
                (b"OVERFLOW", _) => {
                    overflow = parse_overflow(args.bytes()?)?;
                    continue;
                }
                _ => return Err(Error::Syntax),
            };
            let integer = IntegerType::parse(args.bytes()?).ok_or(BitmapError::FieldType)?;
            let offset = match args.bytes()? {
                [b'#', index @ ..] => {
                    parse_int(index).and_then(|index| index.checked_mul(integer.bits.into()))
                }
                offset => parse_int(offset),
            };
            let offset = check_offset(db, offset)?;
            let verb =
                if let Some(write) = write { write(args.int()?, overflow) } else { Operation::Get };
            steps.push(Step { integer, offset, verb });
        }
        Ok(steps)
    }

    /// The bits that the step writes, if it writes.
    fn written(&self) -> Option<Range<usize>> {
        let end = self.offset + usize::from(self.integer.bits);
        (!matches!(self.verb, Operation::Get)).then_some(self.offset..end)
    }

    /// Returns whether `value` changed.
    fn run(&self, value: &mut [u8], reply: &mut Reply) -> bool {
        let old = self.integer.read(value, self.offset);
        let new = match self.verb {
            Operation::Get => Some(old),
            Operation::Set(number, overflow) => self.integer.assign(number, overflow),
            Operation::Add(increment, overflow) => self.integer.add(old, increment, overflow),
        };
        match (new, self.verb) {
            (None, _) => reply.null(),
            (Some(new), Operation::Add(..)) => reply.int(new),
            (Some(_), _) => reply.int(old),
        }
        let different = new.filter(|new| *new != old);
        different.map(|new| self.integer.write(value, self.offset, new)).is_some()
    }
}

fn parse_overflow(name: &[u8]) -> Result<Overflow, BitmapError> {
    match &*Keyword::new(name) {
        b"WRAP" => Ok(Overflow::Wrap),
        b"SAT" => Ok(Overflow::Saturate),
        b"FAIL" => Ok(Overflow::Fail),
        _ => Err(BitmapError::OverflowType),
    }
}

fn bitfield(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let steps = Step::parse_all(db, args.after(1))?;
    let bits = steps.iter().filter_map(Step::written);
    if bits.clone().next().is_none() {
        return read(db, &args[0], &steps, reply);
    }
    reply.array(steps.len());
    edit(db, &args[0], bits, |value| steps.iter().filter(|step| step.run(value, reply)).count() > 0)
}

fn bitfield_ro(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let steps = Step::parse_all(db, args.after(1))?;
    if steps.iter().any(|step| step.written().is_some()) {
        return Err(BitmapError::ReadOnly.into());
    }
    read(db, &args[0], &steps, reply)
}

fn read(db: &mut Keyspace, key: &[u8], steps: &[Step], reply: &mut Reply) -> Result {
    let value = db.read_string(key)?.unwrap_or_default();
    reply.array(steps.len());
    steps.iter().for_each(|step| reply.int(step.integer.read(value, step.offset)));
    Ok(())
}

/// A request of nothing but GET and OVERFLOW only reads, which ACLs have to know.
fn find_key(request: Args, found: &mut dyn FnMut(usize, KeyUses)) -> Result<(), MalformedKeys> {
    let mut args = request.after(2);
    let uses: &[_] = loop {
        match args.keyword().as_deref() {
            None => break &[Ro, Access],
            Some(b"GET") if args.split_off(2).is_some() => {}
            Some(b"OVERFLOW") if args.next().is_some() => {}
            Some(_) => break &[Rw, Access, Update],
        }
    };
    found(1, KeyUses::of(uses));
    Ok(())
}
