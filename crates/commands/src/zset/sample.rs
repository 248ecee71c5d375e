//! Visiting members in no particular order: at random, or a page at a time.

use darter_store::SortedSet;
use fastrand::Rng;

use super::Listing;
use crate::prelude::*;
use crate::sample::Sample;
use crate::scan::{ScanOptions, parse_cursor, reply_page};

pub const COMMANDS: &[Command] = &[
    Spec::new("zrandmember", -2)
        .flags(&[ReadOnly])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .tips(&["nondeterministic_output"])
        .docs(
            "6.2.0",
            "key [count [WITHSCORES]]",
            "Picks members at random: distinct ones, unless the count is negative.",
        )
        .runs(zrandmember),
    Spec::new("zscan", -3)
        .flags(&[ReadOnly])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .tips(&["nondeterministic_output"])
        .docs(
            "2.8.0",
            "key cursor [MATCH pattern] [COUNT count]",
            "Lists members and their scores a page at a time.",
        )
        .runs(zscan),
];

fn zrandmember(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, empty) = (args.bytes()?, SortedSet::default());
    if args.is_empty() {
        let mut rng = db.rng();
        let set = db.read(key)?.unwrap_or(&empty);
        reply.bulk_or_null((!set.is_empty()).then(|| set.pick(&mut rng).0.text()));
        return Ok(());
    }
    let sample = Sample::parse(db, &mut args)?;
    let listing = match sample.parse_pairing(args, "WITHSCORES")? {
        true => Listing::with_scores(reply),
        false => Listing::Members,
    };
    let set = db.read(key)?.unwrap_or(&empty);
    listing.header(sample.size(set.len()), reply);
    // Asked for the whole set, Redis gives it from the top.
    let write = |reply: &mut Reply, entry| listing.entry(entry, reply);
    let pick = (!set.is_packed()).then_some(|rng: &mut Rng| set.pick(rng));
    sample.write(set.iter().rev(), pick, |(member, _)| member, reply, write)
}

fn zscan(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let cursor = parse_cursor(&args[1])?;
    let Some(set) = db.read::<SortedSet>(&args[0])? else {
        reply_page(reply, 0, Args::default());
        return Ok(());
    };
    let options = ScanOptions::parse(args.after(2), |option, _| match &*option {
        b"NOVALUES" => Err(Error::NoValues),
        _ => Err(Error::Syntax),
    })?;
    let mut page = Vec::new();
    let next = set.scan(cursor, options.count, |entry| page.push(entry));
    page.retain(|(member, _)| options.admits(&member.text()));
    reply.array(2);
    reply.bulk(Digits::int(next));
    reply.array(2 * page.len());
    for (member, score) in page {
        reply.bulk(member.text());
        if set.is_packed() {
            reply.bulk(Digits::double(score))
        } else {
            reply.bulk(format_17g(score))
        }
    }
    Ok(())
}

/// A score as C's `%.17g` prints it, which is how ZSCAN gives those of a large set.
fn format_17g(score: f64) -> String {
    const DIGITS: i32 = 17;
    fn trimmed(text: &str) -> &str {
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text }
    }
    let scientific = format!("{score:.*e}", DIGITS as usize - 1);
    let Some((mantissa, exponent)) = scientific.split_once('e') else { return scientific };
    match exponent.parse().expect("an exponent is an integer") {
        exponent @ -4..DIGITS => {
            trimmed(&format!("{score:.*}", (DIGITS - 1 - exponent) as usize)).to_owned()
        }
        exponent => format!("{}e{exponent:+03}", trimmed(mantissa)),
    }
}
