//! SLOWLOG: the latest commands that took too long.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard};

use darter_commands::Mistake;
use darter_commands::spec::Flag;
use darter_resp::Request;

use crate::acl::redact;
use crate::admin::{TO_ALL_NODES, container, help};
use crate::prelude::*;
use crate::table::Row;

/// What an entry keeps of a request: so many arguments, and so many bytes of each.
const MOST_ARGUMENTS: usize = 32;
const LONGEST_ARGUMENT: usize = 128;

const FLAGS: &[Flag] = &[Admin, Loading, Stale];

pub const COMMANDS: &[Definition] = &[
    container("slowlog", "2.2.12", "Shows the commands that took too long."),
    Definition::server(
        get,
        Spec::new("slowlog|get", -2)
            .flags(FLAGS)
            .tips(&["request_policy:all_nodes", "nondeterministic_output"])
            .docs(
                "2.2.12",
                "[count]",
                "Lists the latest entries: ten unless told, and all for -1.",
            ),
    ),
    Definition::server(
        len,
        Spec::new("slowlog|len", 2)
            .flags(FLAGS)
            .tips(&[
                "request_policy:all_nodes",
                "response_policy:agg_sum",
                "nondeterministic_output",
            ])
            .docs("2.2.12", "", "Counts the entries."),
    ),
    Definition::server(
        reset,
        Spec::new("slowlog|reset", 2).flags(FLAGS).tips(TO_ALL_NODES).docs(
            "2.2.12",
            "",
            "Forgets the entries.",
        ),
    ),
    help("slowlog|help", "6.2.0"),
];

#[derive(Debug, thiserror::Error)]
#[error("ERR count should be greater than or equal to -1")]
struct BadCount;

impl Mistake for BadCount {}

struct Entry {
    id: usize,
    /// In seconds since the Unix epoch.
    time: i64,
    microseconds: u64,
    request: Request,
    argument_count: usize,
    address: String,
    client_name: Box<str>,
}

#[derive(Default)]
struct Entries {
    /// Newest first.
    list: VecDeque<Entry>,
    next_id: usize,
}

/// Shared by the cores, which come here only after a command that was slow already.
#[derive(Default)]
pub struct SlowLog(Mutex<Entries>);

impl SlowLog {
    fn lock(&self) -> MutexGuard<'_, Entries> {
        self.0.lock().expect("a panic aborts")
    }

    pub fn len(&self) -> usize {
        self.lock().list.len()
    }
}

impl Call<'_> {
    #[cold]
    pub(super) fn log_slow(&self, row: &Row, request: Args, microseconds: u64) {
        let client = &self.caller.client;
        let entry = Entry {
            id: 0,
            time: self.core.server.now_ms() / 1000,
            microseconds,
            request: abridged(row, request),
            argument_count: request.len(),
            address: client.peer.remote.to_string(),
            client_name: client.profile().name.clone(),
        };
        let entries = &mut *self.core.server.slow_log.lock();
        entries.list.push_front(Entry { id: entries.next_id, ..entry });
        entries.list.truncate(self.core.settings.slowlog_max_len);
        entries.next_id += 1;
    }
}

fn abridged(row: &Row, request: Args) -> Request {
    let kept = if request.len() > MOST_ARGUMENTS { MOST_ARGUMENTS - 1 } else { request.len() };
    let shortened = |argument: &[u8]| match argument.split_at_checked(LONGEST_ARGUMENT) {
        Some((start, rest @ [_, ..])) => {
            [start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
        }
        _ => argument.to_vec(),
    };
    let left_out = request.len() - kept;
    let note = (left_out > 0).then(|| format!("... ({left_out} more arguments)").into_bytes());
    redact(row, request).take(kept).map(shortened).chain(note).collect()
}

fn get(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let most = match args.len() {
        0 => 10,
        1 if args.accept("-1") => usize::MAX,
        1 => args.at_least(0, BadCount)?,
        _ => return Err(Error::SubcommandSyntax),
    };
    let entries = &call.core.server.slow_log.lock().list;
    reply.array(entries.len().min(most));
    for entry in entries.iter().take(most) {
        reply.array(7);
        reply.count(entry.id);
        reply.int(entry.time);
        reply.int(entry.microseconds as i64);
        reply.bulks(entry.request.args());
        reply.bulk(&entry.address);
        reply.bulk(&*entry.client_name);
        reply.count(entry.argument_count);
    }
    Ok(())
}

fn len(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.count(call.core.server.slow_log.len());
    Ok(())
}

fn reset(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    call.core.server.slow_log.lock().list.clear();
    reply.ok();
    Ok(())
}
