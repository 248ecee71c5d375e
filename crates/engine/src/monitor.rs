//! MONITOR: a line for every command that runs.

use std::io::Write as _;

use darter_commands::Mistake;

use crate::acl::redact;
use crate::client::Endpoint;
use crate::followers::Following;
use crate::prelude::*;
use crate::push::Shape;
use crate::round::Hold;
use crate::table::Row;

pub const COMMANDS: &[Definition] = &[Definition::session(
    monitor,
    Spec::new("monitor", 1)
        .flags(&[Admin, NoScript, Loading, Stale])
        .reach(Reach::Everything)
        .docs("1.0.0", "", "Streams every command that the server runs."),
)];

#[derive(Debug, thiserror::Error)]
#[error("ERR MONITOR isn't allowed for DENY BLOCKING client")]
struct InTransaction;

impl Mistake for InTransaction {}

pub struct Monitoring {
    _following: Following,
    _in_order: Hold,
}

fn monitor(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    if call.nested {
        Err(InTransaction)?;
    }
    if call.session().monitoring.is_none() {
        let server = &call.core.server;
        let _following = Following::start(server, &call.caller.client, |all| &mut all.monitors);
        let _in_order = server.conditions.monitor();
        call.session().monitoring = Some(Box::new(Monitoring { _following, _in_order }));
        reply.ok();
    }
    Ok(())
}

impl Call<'_> {
    #[inline]
    pub fn show_to_monitors(&mut self, row: &Row, request: Args) {
        if !self.core.followers.monitors.is_empty() {
            self.feed_monitors(row, request);
        }
    }

    #[cold]
    fn feed_monitors(&mut self, row: &Row, request: Args) {
        if row.has(Admin) || (row.has(SkipMonitor) && !row.has(ScriptRunner)) {
            return;
        }
        let (now, db) = (self.core.server.platform.now_us(), self.caller.db.0);
        let source = match &self.caller.client.peer.remote {
            _ if self.in_script => "lua".into(),
            Endpoint::Unix(path) => format!("unix:{}", path.display()),
            remote => remote.to_string(),
        };
        let mut line =
            format!("{}.{:06} [{db} {source}]", now / 1_000_000, now % 1_000_000).into_bytes();
        for argument in redact(row, request) {
            quote(argument, &mut line);
        }
        let (mut frame, followers) = (Reply::default(), self.core.followers.clone());
        frame.status(line);
        self.core.push_to(followers.monitors.iter().map(|client| &**client), Shape::Whole, &frame);
    }
}

fn quote(argument: &[u8], line: &mut Vec<u8>) {
    line.extend(b" \"");
    for byte in argument {
        match byte {
            b'\\' | b'"' => line.extend([b'\\', *byte]),
            0x07 => line.extend(b"\\a"),
            0x08 => line.extend(b"\\b"),
            b' '..=b'~' => line.push(*byte),
            _ => write!(line, "{}", byte.escape_ascii()).expect("a vector takes any text"),
        }
    }
    line.push(b'"');
}
