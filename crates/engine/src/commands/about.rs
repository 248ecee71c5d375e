//! Commands that do not depend on the server's state: TIME, LOLWUT and MODULE.

use darter_base::REDIS_VERSION;
use darter_commands::ClientError;
use darter_resp::number::Digits;

use super::{container, help};
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[
    Definition::server(
        time,
        Spec::new("time", 1)
            .flags(&[Loading, Stale, Fast, Stateless])
            .tips(&["nondeterministic_output"])
            .docs(
                "2.6.0",
                "",
                "Reads the clock, as seconds and microseconds since the Unix epoch.",
            ),
    ),
    Definition::server(
        lolwut,
        Spec::new("lolwut", -1).flags(&[ReadOnly, Fast]).docs(
            "5.0.0",
            "[VERSION version]",
            "Draws a fish for each shard, and names the version.",
        ),
    ),
    container("module", "4.0.0", "Stands in for modules, which Darter does not load."),
    Definition::server(
        list_modules,
        Spec::new("module|list", 2)
            .flags(&[Admin, NoScript])
            .tips(&["nondeterministic_output_order"])
            .docs("4.0.0", "", "Answers with an empty list."),
    ),
    module("module|load", -3, "4.0.0", "path [arg [arg ...]]"),
    module(
        "module|loadex",
        -3,
        "7.0.0",
        "path [CONFIG name value [CONFIG name value ...]] [ARGS args [args ...]]",
    ),
    module("module|unload", 3, "4.0.0", "name"),
    help("module|help", "5.0.0"),
];

#[derive(Debug, thiserror::Error)]
#[error("ERR MODULE command not allowed. Darter does not load modules.")]
struct NoModules;

impl ClientError for NoModules {}

const fn module(
    name: &'static str,
    arity: i32,
    since: &'static str,
    syntax: &'static str,
) -> Definition {
    let spec = Spec::new(name, arity).flags(&[Admin, NoScript, NoAsyncLoading]);
    let spec = spec.docs(since, syntax, "Is refused: Darter does not load modules.");
    Definition::server(|_, _, _| Err(NoModules.into()), spec)
}

fn time(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let now = call.core.server.platform.now_us();
    reply.bulks([&*Digits::int(now / 1_000_000), &*Digits::int(now % 1_000_000)]);
    Ok(())
}

fn lolwut(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    if args.len() >= 2 && args.accept("VERSION") {
        args.int()?;
    }
    let rng = &mut call.core.effects.rng;
    let fish = |_| format!("{:>1$}\n", "><(((('>", rng.usize(8..60));
    let shoal: String = (0..call.core.server.shard_count()).map(fish).collect();
    let (darter, redis) = (env!("CARGO_PKG_VERSION"), REDIS_VERSION);
    reply.verbatim(b"txt", format!("{shoal}\nDarter {darter}, speaking Redis ver. {redis}\n"));
    Ok(())
}

fn list_modules(_: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.array(0);
    Ok(())
}
