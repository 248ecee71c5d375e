//! The crate as the engine uses it, against a host that knows a few commands.

mod confinement;
mod libraries;
mod limits;
mod replies;
mod soundness;

use std::sync::Arc;

use darter_commands::spec::{Action, Command, Reach};
use darter_resp::{Args, Protocol, Reply, Request};
use darter_script::{Host, Invocation, KeyAccess, Permission, Propagation, Tick, Vm};

const LIMIT_BYTES: usize = 8 << 20;

/// Answers `ECHO text`, `RAW reply` with those very bytes, and `REPEAT text` with a thousand copies.
/// Buffers the argument of `LOG text`. Kills after a number of ticks.
struct Server {
    ticks_left: usize,
    calls: usize,
    buffered_bytes: usize,
}

impl Default for Server {
    fn default() -> Self {
        Self { ticks_left: 500, calls: 0, buffered_bytes: 0 }
    }
}

impl Host for Server {
    fn call(&mut self, command: Args<'_>, reply: &mut Reply) {
        self.calls += 1;
        match &command[0] {
            b"echo" => reply.bulk(&command[1]),
            b"raw" => reply.raw(&command[1]),
            b"repeat" => reply.bulks(std::iter::repeat_n(&command[1], 1000)),
            b"log" => {
                self.buffered_bytes += command[1].len();
                reply.ok();
            }
            _ => reply.error("ERR Unknown Redis command called from script"),
        }
    }

    fn buffered_bytes(&self) -> usize {
        self.buffered_bytes
    }

    fn permission(&mut self, _: Args<'_>) -> Permission {
        Permission::UnknownCommand
    }

    fn set_propagation(&mut self, _: Propagation) {}

    fn tick(&mut self) -> Tick {
        self.ticks_left = self.ticks_left.saturating_sub(1);
        if self.ticks_left == 0 { Tick::Kill } else { Tick::Continue }
    }
}

/// The keys of the data commands. The host's own have none.
fn key_access(name: &[u8], subcommand: Option<&[u8]>) -> KeyAccess {
    let name = [name].into_iter().chain(subcommand).collect::<Vec<_>>().join(&b'|');
    let mut commands = darter_commands::all().map(|(_, command)| command);
    match commands.find(|it| it.spec.name.as_bytes().eq_ignore_ascii_case(&name)) {
        None => KeyAccess::Keys(&[]),
        Some(Command { action: Action::Subcommands, .. }) => KeyAccess::BySubcommand,
        Some(Command { spec, .. }) => match spec.reach {
            Reach::Keys | Reach::EachKey(_) => KeyAccess::Keys(spec.keys),
            _ => KeyAccess::Anywhere,
        },
    }
}

fn new_vm() -> Vm {
    Vm::new(LIMIT_BYTES, 0, Arc::default())
}

/// Calls `run` with the key `k` and the argument `a`, and returns the reply, escaped.
fn reply_of(protocol: Protocol, run: impl FnOnce(Invocation<'_>, &mut Reply)) -> String {
    let (keys, arguments) = (Request::from_iter(["k"]), Request::from_iter(["a"]));
    let mut out = Reply::new(protocol);
    run(Invocation { keys: keys.args(), arguments: arguments.args() }, &mut out);
    out.contiguous().escape_ascii().to_string()
}

fn eval_with(vm: &mut Vm, server: &mut Server, protocol: Protocol, source: &str) -> String {
    let reply = reply_of(protocol, |invocation, out| {
        match vm.load_script(source.as_bytes(), &key_access) {
            Ok(script) => drop(vm.run_script(&script, invocation, server, out)),
            Err(error) => out.error(error.0),
        }
    });
    let sha = darter_script::Sha::of(source.as_bytes());
    reply.replace(&*String::from_utf8_lossy(sha.as_ref()), "SHA")
}

fn eval(vm: &mut Vm, source: &str) -> String {
    eval_with(vm, &mut Server::default(), Protocol::Resp2, source)
}
