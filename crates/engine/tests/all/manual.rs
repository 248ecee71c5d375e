//! Keeps docs/commands.md equal to the command table.

use std::collections::BTreeMap;
use std::{env, fs};

use darter_commands::spec::{Named, Spec};
use darter_engine::runnable_commands;

const MANUAL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/commands.md");

const INTRODUCTION: &str = "# Commands

Every command that Darter has. *Since* is the Redis version that introduced it, and the categories
are those of [ACL rules](security.md). [Compatibility](compatibility.md) lists the differences.

This page is generated from the command table by `UPDATE_DOCS=1 cargo test -p darter-engine manual`.
";

fn line(spec: &Spec) -> String {
    let docs = spec.docs;
    let usage = format!("{} {}", spec.name.replace('|', " ").to_uppercase(), docs.syntax);
    let usage = usage.trim_end().replace('|', "\\|");
    let categories: Vec<_> = spec.categories().iter().map(Named::name).collect();
    format!("| `{usage}` | {} | {} | {} |\n", docs.summary, docs.since, categories.join(" "))
}

#[test]
fn the_manual_is_current() {
    let mut groups = BTreeMap::<&str, String>::new();
    for (group, spec) in runnable_commands() {
        groups.entry(group).or_default().push_str(&line(spec));
    }
    let mut current = String::from(INTRODUCTION);
    for (group, lines) in groups {
        let header = "| Command | What it does | Since | Categories |\n|---|---|---|---|";
        current.push_str(&format!("\n## {group}\n\n{header}\n{lines}"));
    }
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(MANUAL, &current).unwrap();
    }
    let is_current = fs::read_to_string(MANUAL).unwrap() == current;
    assert!(is_current, "docs/commands.md is stale; run this test with UPDATE_DOCS=1");
}
