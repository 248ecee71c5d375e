//! SHUTDOWN.

use crate::prelude::*;

pub const COMMANDS: &[Definition] =
    &[Definition::session(
        shutdown,
        Spec::new("shutdown", -1)
            .flags(&[Admin, NoScript, Loading, Stale, NoMulti, AllowBusy])
            .docs("1.0.0", "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]", "Stops the server."),
    )];

fn shutdown(call: &mut Call, mut args: Args, _: &mut Reply) -> Result {
    while let Some(option) = args.keyword() {
        if !matches!(&*option, b"NOSAVE" | b"NOW" | b"FORCE") {
            return Err(Error::Syntax);
        }
    }
    call.core.server.platform.shut_down();
    Ok(())
}
