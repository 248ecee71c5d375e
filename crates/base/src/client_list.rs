//! A connection's line in CLIENT LIST.

use std::fmt::Write;

use crate::client::Client;
use crate::peer::Endpoint;
use crate::profile::{ClientKind, Profile};

impl Client {
    /// Appends the client's line of CLIENT LIST, given the names of its user and its last command.
    /// Darter has no fixed buffers, so their sizes are zero.
    pub fn describe(&self, now: i64, user: &[u8], command: &str, line: &mut String) {
        let profile = self.profile().clone();
        let activity = &self.activity;
        let tracking = self.tracking();
        let seconds_since = |then: i64| (now - then).max(0) / 1000;
        let [channels, patterns, shard_channels] = profile.subscriptions;
        let queued =
            if profile.in_transaction { activity.queued_commands.get() as i64 } else { -1 };

        let output = activity.output_bytes.get();
        let fields: [(&str, &dyn std::fmt::Display); 35] = [
            ("id", &self.id),
            ("addr", &self.peer.remote),
            ("laddr", &self.peer.local),
            ("fd", &self.peer.descriptor),
            ("name", &profile.name),
            ("age", &seconds_since(self.connected_at)),
            ("idle", &seconds_since(activity.last_at())),
            ("flags", &self.flags(&profile)),
            ("db", &profile.db.0),
            ("sub", &channels),
            ("psub", &patterns),
            ("ssub", &shard_channels),
            ("multi", &queued),
            ("watch", &profile.watched_keys),
            ("qbuf", &activity.input_bytes.get()),
            ("qbuf-free", &0),
            ("argv-mem", &0),
            ("multi-mem", &activity.queued_bytes.get()),
            ("rbs", &0),
            ("rbp", &0),
            ("obl", &0),
            ("oll", &u8::from(output > 0)),
            ("omem", &output),
            ("tot-mem", &(activity.memory() + size_of::<Client>() as u64)),
            ("events", &if output > 0 { "rw" } else { "r" }),
            ("cmd", &command),
            ("user", &String::from_utf8_lossy(user)),
            ("redir", &tracking.map_or(-1, |tracking| tracking.redirect_id())),
            ("resp", &(profile.protocol as u8)),
            ("lib-name", &profile.library_name),
            ("lib-ver", &profile.library_version),
            ("io-thread", &self.core.index()),
            ("tot-net-in", &activity.received_bytes.get()),
            ("tot-net-out", &activity.sent_bytes.get()),
            ("tot-cmds", &activity.commands.get()),
        ];
        for (name, value) in fields {
            write!(line, "{name}={value} ").expect("a string takes any text");
        }
        line.pop();
        line.push('\n');
    }

    fn flags(&self, profile: &Profile) -> String {
        let tracking = self.tracking();
        let flags = [
            ('O', profile.is_monitor),
            ('S', profile.kind == ClientKind::Replica),
            ('M', profile.kind == ClientKind::Primary),
            ('P', profile.kind == ClientKind::PubSub),
            ('x', profile.in_transaction),
            ('b', profile.blocked.is_some()),
            ('t', tracking.is_some()),
            ('R', tracking.as_ref().is_some_and(|tracking| tracking.is_redirect_broken())),
            ('B', tracking.as_ref().is_some_and(|tracking| tracking.is_broadcast())),
            ('U', matches!(self.peer.remote, Endpoint::Unix(_))),
            ('e', profile.no_evict),
            ('T', profile.no_touch),
        ];
        let flags: String =
            flags.iter().filter(|(_, is_set)| *is_set).map(|(flag, _)| flag).collect();
        if flags.is_empty() { "N".into() } else { flags }
    }
}
