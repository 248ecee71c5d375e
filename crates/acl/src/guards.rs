//! Guards against a server that is exposed by accident.

use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use darter_base::Peer;
use darter_config::Settings;
use darter_resp::Args;

use crate::users::Users;

/// The least time between two warnings about HTTP, in milliseconds, so that the log cannot be
/// flooded.
const WARNING_GAP_MS: i64 = 60_000;

/// Redis's exact text, which clients match on and users search for.
pub const DENIED: &str = "DENIED Redis is running in protected mode because protected mode is \
    enabled and no password is set for the default user. In this mode connections are only \
    accepted from the loopback interface. If you want to connect from external computers to Redis \
    you may adopt one of the following solutions: 1) Just disable protected mode sending the \
    command 'CONFIG SET protected-mode no' from the loopback interface by connecting to Redis from \
    the same host the server is running, however MAKE SURE Redis is not publicly accessible from \
    internet if you do so. Use CONFIG REWRITE to make this change permanent. 2) Alternatively you \
    can just disable the protected mode by editing the Redis configuration file, and setting the \
    protected mode option to 'no', and then restarting the server. 3) If you started the server \
    manually just for testing, restart it with the '--protected-mode no' option. 4) Set up an \
    authentication password for the default user. NOTE: You only need to do one of the above \
    things in order for the server to start accepting connections from the outside.";

/// When the next warning may be logged, in milliseconds since the Unix epoch.
#[derive(Default)]
pub struct HttpWarning(AtomicI64);

pub fn protected_mode_denies(peer: &Peer, settings: &Settings, users: &Users) -> bool {
    settings.protected_mode && users.default_user().takes_any_password() && !peer.remote.is_local()
}

/// Whether an unknown command is a line of an HTTP request. A web page can make a browser send one
/// to a server that only it can reach, with commands in the body.
pub fn is_http(request: Args) -> bool {
    [&b"post"[..], b"host:"].iter().any(|word| request[0].eq_ignore_ascii_case(word))
}

impl HttpWarning {
    #[cold]
    pub fn log(&self, peer: &Peer, now: i64) {
        if self.0.load(Relaxed) <= now {
            self.0.store(now + WARNING_GAP_MS, Relaxed);
            log::warn!(
                "Possible SECURITY ATTACK: dropped {}, which was speaking HTTP",
                peer.remote
            );
        }
    }
}
