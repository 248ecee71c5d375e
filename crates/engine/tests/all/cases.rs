//! Runs the plain-text cases in `tests/cases/*.txt` on one shard and on four.
//!
//! ```text
//! ## name-of-case              starts on an empty server; `#` starts a comment
//! SET k "a b" -> OK            a command, quoted as in redis-cli, and its reply
//! 2> BLPOP q 0                 another client; with no `->`, it gets no reply yet
//! 2> -> ["q", "a"]             a frame that has reached that client since
//! 2> @close                    that client hangs up
//! @sleep 1500                  the clock moves on by so many milliseconds
//! ```
//!
//! Replies read `OK`, `-ERR text`, `7`, `"bulk"`, `nil`, `nil[]` (RESP2's null array), `[a, b]`,
//! and in RESP3 `{key, value}`, `~[a]`, `>[a]`, `,1.5`, `true`, `(12` and `="text"`. In an expected
//! reply, `...` stands for any text. A case with one client and no `@` also runs as one pipeline.
//! `CASES=word` runs only the files whose name contains that word.

use std::collections::BTreeMap;
use std::fs;

use darter_config::Settings;
use darter_resp::Frame;
use darter_sim::Simulation;

pub fn render(input: &mut &[u8]) -> String {
    let frame = Frame::read(input).unwrap();
    let elements: Vec<_> = (0..frame.children()).map(|_| render(input)).collect();
    let (elements, text) = (elements.join(", "), String::from_utf8_lossy);
    let quoted = |bytes: &[u8]| format!("\"{}\"", bytes.escape_ascii()).replace("\\'", "'");
    match frame {
        Frame::Status(status) => text(status).into(),
        Frame::Error(error) => format!("-{}", text(error)),
        Frame::Int(value) => value.to_string(),
        Frame::Bulk(bytes) => quoted(bytes),
        Frame::Null => "nil".into(),
        Frame::NullArray => "nil[]".into(),
        Frame::Boolean(value) => value.to_string(),
        Frame::Double(value) => format!(",{value}"),
        Frame::BigNumber(digits) => format!("({}", text(digits)),
        Frame::Verbatim { text, .. } => format!("={}", quoted(text)),
        Frame::Array(_) => format!("[{elements}]"),
        Frame::Map(_) => format!("{{{elements}}}"),
        Frame::Set(_) => format!("~[{elements}]"),
        Frame::Push(_) => format!(">[{elements}]"),
    }
}

pub fn fits(expected: &str, actual: &str) -> bool {
    let Some((head, tail)) = expected.split_once("...") else { return expected == actual };
    actual.strip_prefix(head).is_some_and(|rest| {
        (0..=rest.len()).any(|skipped| rest.get(skipped..).is_some_and(|rest| fits(tail, rest)))
    })
}

struct Line<'a> {
    number: usize,
    client: u8,
    command: &'a str,
    expected: Option<&'a str>,
}

impl<'a> Line<'a> {
    fn parse(number: usize, text: &'a str) -> Self {
        let (client, text) = match text.as_bytes() {
            [digit @ b'1'..=b'9', b'>', ..] => (*digit, &text[2..]),
            _ => (b'1', text),
        };
        let arrow = text.split_once(" -> ").or(text.strip_prefix("-> ").map(|reply| ("", reply)));
        let (command, expected) =
            arrow.map_or((text, None), |(command, reply)| (command, Some(reply)));
        Line { number, client, command: command.trim(), expected }
    }
}

/// Sends `depth` lines at a time, and returns the first failure.
fn run(case: &[Line], shards: usize, depth: usize) -> Result<(), String> {
    let seed = case[0].number as u64;
    let mut sim = Simulation::new(Settings::default(), shards, seed);
    let mut clients = BTreeMap::new();
    for lines in case.chunks(depth) {
        for line in lines {
            let client = *clients.entry(line.client).or_insert_with(|| sim.connect());
            match line.command.split_once(' ').unwrap_or((line.command, "")) {
                ("", _) => {}
                ("@close", _) => sim.hang_up(client),
                ("@sleep", milliseconds) => sim.advance_clock(milliseconds.parse().unwrap()),
                _ => sim.send_line(client, line.command),
            }
        }
        sim.settle();
        for line in lines.iter().filter(|line| !line.command.starts_with('@')) {
            let actual = sim.reply(clients[&line.client]).map(|reply| render(&mut &reply[..]));
            let (expected, actual) = (line.expected.unwrap_or(""), actual.unwrap_or_default());
            if !fits(expected, &actual) {
                return Err(format!(
                    "{}: {} ({shards} shards, depth {depth})\n  expected {expected}\n       got {actual}",
                    line.number, line.command
                ));
            }
        }
    }
    Ok(())
}

#[test]
fn every_case_gives_its_replies() {
    let only = std::env::var("CASES").unwrap_or_default();
    let mut failures = Vec::new();
    for file in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases")).unwrap() {
        let path = file.unwrap().path();
        let name = path.file_name().unwrap().to_string_lossy();
        let text = fs::read_to_string(&path).unwrap();
        let mut cases = vec![Vec::new()];
        for (text, number) in text.lines().zip(1..).filter(|_| name.contains(&only)) {
            if text.starts_with("##") {
                cases.push(Vec::new());
            } else if !text.is_empty() && !text.starts_with('#') {
                cases.last_mut().unwrap().push(Line::parse(number, text));
            }
        }
        for case in cases.iter().filter(|case| !case.is_empty()) {
            let pipelines = case.iter().all(|line| line.client == b'1' && line.expected.is_some());
            let depths = [1, case.len()].into_iter().take(1 + usize::from(pipelines));
            let mut runs = depths.flat_map(|depth| [(1, depth), (4, depth)]);
            let outcome = runs.try_for_each(|(shards, depth)| run(case, shards, depth));
            failures.extend(outcome.err().map(|failure| format!("{name}:{failure}")));
        }
    }
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
}
