//! INFO: one function for each section.

mod activity;
mod data;
mod process;

use std::fmt::{Display, Write};

use darter_commands::spec::Reach;

pub use self::process::Identity;
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[Definition::server(
    info,
    Spec::new("info", -1)
        .flags(&[Loading, Stale])
        .acl(&[Category::Dangerous])
        .reach(Reach::Everything)
        .tips(&["nondeterministic_output", "request_policy:all_shards", "response_policy:special"])
        .docs("1.0.0", "[section [section ...]]", "Reports the server's state and statistics."),
)];

/// Writes the fields of one section. It holds every shard.
type Section = fn(&mut Call, &mut Fields);

#[derive(Clone, Copy, PartialEq)]
enum Shown {
    ByDefault,
    OnRequest,
}

const SECTIONS: &[(&str, Shown, Section)] = &[
    ("Server", Shown::ByDefault, process::server),
    ("Clients", Shown::ByDefault, activity::clients),
    ("Memory", Shown::ByDefault, crate::memory::describe),
    ("Persistence", Shown::ByDefault, crate::persistence::describe),
    ("Stats", Shown::ByDefault, activity::stats),
    ("Replication", Shown::ByDefault, crate::replication::describe),
    ("CPU", Shown::ByDefault, process::cpu),
    ("Modules", Shown::ByDefault, |_, _| {}),
    ("Commandstats", Shown::OnRequest, activity::commands),
    ("Errorstats", Shown::ByDefault, activity::errors),
    ("Latencystats", Shown::OnRequest, activity::latencies),
    ("Cluster", Shown::ByDefault, |_, fields| fields.add("cluster_enabled", 0)),
    ("Shards", Shown::ByDefault, data::shards),
    ("Keyspace", Shown::ByDefault, data::keyspace),
];

/// The text of the report so far.
#[derive(Default)]
pub struct Fields(String);

impl Fields {
    pub fn add(&mut self, name: impl Display, value: impl Display) {
        write!(self.0, "{name}:{value}\r\n").expect("a String accepts every write");
    }

    /// Adds a count of bytes, and the same as `name_human`.
    pub fn add_size(&mut self, name: &str, bytes: usize) {
        self.add(name, bytes);
        let name = format_args!("{name}_human");
        match bytes.checked_ilog(1024).unwrap_or(0).min(5) {
            0 => self.add(name, format_args!("{bytes}B")),
            power => {
                let unit = ['K', 'M', 'G', 'T', 'P'][power as usize - 1];
                self.add(
                    name,
                    format_args!("{:.2}{unit}", bytes as f64 / 1024f64.powi(power as i32)),
                );
            }
        }
    }
}

fn info(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    call.core.stats().publish(&call.core.effects.tally);
    let asks_for = |name: &str| args.into_iter().any(|it| it.eq_ignore_ascii_case(name.as_bytes()));
    let wants_all = asks_for("all") || asks_for("everything");
    let wants_defaults = args.is_empty() || asks_for("default");
    let mut fields = Fields::default();
    for (title, shown, section) in SECTIONS {
        if wants_all || (wants_defaults && *shown == Shown::ByDefault) || asks_for(title) {
            let gap = if fields.0.is_empty() { "" } else { "\r\n" };
            fields.0.extend([gap, "# ", title, "\r\n"]);
            section(call, &mut fields);
        }
    }
    reply.verbatim(b"txt", fields.0);
    Ok(())
}
