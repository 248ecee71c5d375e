//! The write log rebuilds a stream at another time, and with nodes of another size.

use darter_config::Settings;
use darter_resp::{Frame, Request};
use darter_store::Store;

use crate::Action;
use crate::keyspace::{Context, Effects, OnExpired};
use crate::prelude::*;

/// Each `#` becomes a small number, and each `@` a recent ID.
const TEMPLATES: &[&str] = &[
    "xadd s * f #",
    "xadd s * f #",
    "xadd s * g #",
    "xadd s MAXLEN ~ 1# * f #",
    "xadd s ACKED MAXLEN # * f #",
    "xtrim s MINID ~ @ LIMIT # DELREF",
    "xtrim s MAXLEN ~ # ACKED",
    "xdel s @",
    "xdelex s DELREF IDS 1 @",
    "xackdel s g# ACKED IDS 2 @ @",
    "xack s g# @ @",
    "xgroup create s g# @",
    "xgroup setid s g# $",
    "xgroup delconsumer s g# c#",
    "xreadgroup GROUP g# c# COUNT # STREAMS s >",
    "xreadgroup GROUP g# c# COUNT # NOACK CLAIM # STREAMS s >",
    "xclaim s g# c# # @ @ FORCE IDLE # LASTID @",
    "xautoclaim s g# c# # @ COUNT 2",
];

struct Server {
    stores: [Option<Box<Store>>; 1],
    effects: Effects,
    settings: Settings,
}

impl Server {
    fn with_node_entries(entries: usize) -> Self {
        let mut settings = Settings::default();
        settings.stream_node_max_entries = entries;
        Server { stores: [Some(Box::new(Store::new(1, 1)))], effects: Effects::new(1), settings }
    }

    fn run(&mut self, request: Args, context: Context) -> String {
        let (_, row) = crate::all()
            .find(|(_, row)| {
                let words = row.spec.name.split('|').map(str::as_bytes);
                matches!(row.action, Action::Run(_))
                    && words.zip(request).all(|(word, sent)| word.eq_ignore_ascii_case(sent))
            })
            .unwrap();
        let (Action::Run(handler), mut reply) = (row.action, Reply::default()) else { panic!() };
        let writes = self.effects.tally.writes;
        let mut db = Keyspace::new(&mut self.stores, &mut self.effects, &self.settings, context);
        let outcome = handler(&mut db, request.after(row.spec.name.split('|').count()), &mut reply);
        let Effects { journal, tally, .. } = &mut self.effects;
        if !std::mem::take(&mut journal.is_rewritten) && tally.writes != writes {
            journal.append(context.db, request);
        }
        outcome.unwrap_or_else(|error| error.write(&mut reply));
        String::from_utf8_lossy(&reply.contiguous()).replace("\r\n", " ")
    }

    fn state(&mut self) -> Vec<String> {
        let pending = (0..4).map(|group| format!("xpending s g{group} - + 1000"));
        let lines = pending.chain(["xrange s - +", "xinfo groups s"].map(String::from));
        let context = Context { now: 10_000, expiry_clock: 10_000, ..Context::default() };
        lines.map(|line| self.run(line.split(' ').collect::<Request>().args(), context)).collect()
    }
}

fn decode(mut entry: &[u8]) -> Request {
    let words = Frame::read(&mut entry).unwrap().children();
    let word =
        |_| if let Frame::Bulk(word) = Frame::read(&mut entry).unwrap() { word } else { panic!() };
    (0..words).map(word).collect()
}

#[test]
fn replaying_gives_the_same_entries_and_groups() {
    let mut rng = fastrand::Rng::with_seed(1);
    let (mut primary, mut replica) = (Server::with_node_entries(3), Server::with_node_entries(7));
    primary.effects.journal.enabled = true;
    for now in 100..1100 {
        let template = TEMPLATES[rng.usize(..TEMPLATES.len())];
        let fill = |letter| match letter {
            '#' => rng.u8(..4).to_string(),
            '@' => (now - i64::from(rng.u8(..40))).to_string(),
            _ => letter.to_string(),
        };
        let line: String = template.chars().map(fill).collect();
        let request: Request = line.split(' ').collect();
        primary.run(request.args(), Context { now, expiry_clock: now, ..Context::default() });

        let journal = &mut primary.effects.journal;
        let later = Context {
            now: now + 5000,
            expiry_clock: now + 5000,
            on_expired: OnExpired::Keep,
            ..Context::default()
        };
        for (.., entry) in journal.entries(0..journal.len()) {
            assert!(
                !replica.run(decode(entry.0.peek(entry.1)).args(), later).starts_with('-'),
                "{line}"
            );
        }
        journal.truncate(0);
        assert_eq!(primary.state(), replica.state(), "at {now}: {line}");
    }
}
