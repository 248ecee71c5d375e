//! The crate as the engine uses it, against a host that knows two commands.

mod confinement;
mod libraries;
mod limits;
mod replies;

use darter_resp::{Args, Protocol, Reply, Request};
use darter_script::{Host, Invocation, Permission, Propagation, Reach, Tick, Vm};

const LIMIT_BYTES: usize = 8 << 20;

/// Answers `ECHO text`, and `RAW reply` with those very bytes. Kills after a number of ticks.
struct Server {
    ticks_left: usize,
    calls: usize,
}

impl Default for Server {
    fn default() -> Self {
        Self { ticks_left: 500, calls: 0 }
    }
}

impl Host for Server {
    fn call(&mut self, command: Args<'_>, reply: &mut Reply) {
        self.calls += 1;
        match &command[0] {
            b"echo" => reply.bulk(&command[1]),
            b"raw" => reply.raw(&command[1]),
            _ => reply.error("ERR Unknown Redis command called from script"),
        }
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

fn reach_of(name: &[u8]) -> Reach {
    let keys = |last, step| Reach::Arguments { first: 1, last, step };
    match name.to_ascii_lowercase().as_slice() {
        b"time" => Reach::Nothing,
        b"keys" | b"sort" => Reach::Anywhere,
        b"del" => keys(-1, 1),
        b"mset" => keys(-1, 2),
        b"blpop" => keys(-2, 1),
        b"rename" => keys(2, 1),
        _ => keys(1, 1),
    }
}

fn new_vm() -> Vm {
    Vm::new(LIMIT_BYTES, 0)
}

/// Calls `run` with the key `k` and the argument `a`, and returns the reply, escaped.
fn reply_of(protocol: Protocol, run: impl FnOnce(Invocation<'_>, &mut Reply)) -> String {
    let (keys, arguments) = (Request::from_iter(["k"]), Request::from_iter(["a"]));
    let mut out = Reply::new(protocol);
    run(Invocation { keys: keys.args(), arguments: arguments.args() }, &mut out);
    out.contiguous().escape_ascii().to_string()
}

fn eval_with(vm: &mut Vm, server: &mut Server, protocol: Protocol, source: &str) -> String {
    let reply =
        reply_of(protocol, |invocation, out| match vm.load_script(source.as_bytes(), &reach_of) {
            Ok(script) => drop(vm.run_script(&script, invocation, server, out)),
            Err(error) => out.error(error.0),
        });
    let sha = darter_script::Sha::of(source.as_bytes());
    reply.replace(&*String::from_utf8_lossy(sha.as_ref()), "SHA")
}

fn eval(vm: &mut Vm, source: &str) -> String {
    eval_with(vm, &mut Server::default(), Protocol::Resp2, source)
}
