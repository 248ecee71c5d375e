//! MONITOR: a line for every command that runs.

use darter_commands::ClientError;
use darter_observers::Registration;

use crate::prelude::*;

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

impl ClientError for InTransaction {}

fn monitor(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    if call.nested {
        Err(InTransaction)?;
    }
    if call.session().monitoring.is_none() {
        let server = &call.core.server;
        let registration =
            Registration::new(&server.global_observers, &call.caller.client).monitor();
        let in_order = server.monitoring.hold();
        call.session().monitoring = Some(Box::new((registration, in_order)));
        reply.ok();
    }
    Ok(())
}
