//! Scripts that would take all the time, memory or stack there is.

use darter_resp::Protocol;
use darter_script::Dialect;

use crate::{LIMIT_BYTES, Server, eval, eval_with, new_vm};

/// Each script must fail with `error`, call no command, and leave the interpreter usable.
fn assert_stopped(ticks_left: usize, error: &str, sources: &[&str]) {
    let mut vm = new_vm();
    for source in sources {
        let mut server = Server { ticks_left, calls: 0 };
        let reply = eval_with(&mut vm, &mut server, Protocol::Resp2, source);
        assert!(reply.starts_with("-ERR") && reply.contains(error), "{source}: {reply:.200}");
        assert_eq!(server.calls, 0, "{source}");
        assert_eq!(eval(&mut vm, "return #('x'):rep(1e6)"), r":1000000\r\n", "after {source}");
    }
}

#[test]
fn a_kill_cannot_be_caught_or_outrun() {
    let sources = [
        "while true do end",
        "while true do pcall(function() while true do end end) end",
        "local function spin() while true do end end while true do xpcall(spin, spin) end",
        "xpcall(error, function() while true do end end)",
        "return coroutine.resume(coroutine.create(function() while true do end end))",
        "coroutine.resume(coroutine.create(function() while true do end end)) redis.pcall('echo', 1)",
        "local function fork(n) if n > 0 then coroutine.wrap(fork)(n-1) coroutine.wrap(fork)(n-1) end end fork(40)",
        "load(function() while true do end end)",
        "string.find(('a'):rep(200), ('a*'):rep(50) .. 'b')",
        "string.gsub(('a'):rep(200), ('a-'):rep(50) .. 'b', '')",
        "table.insert({}, -2^31, 1)",
        "local a = {} a[1] = a a[2] = a return a",
    ];
    assert_stopped(20, "Script killed by user with SCRIPT KILL... script: SHA", &sources);
}

#[test]
fn memory_is_limited() {
    let sources = [
        "return ('x'):rep(2^30)",
        "local s = 'x' while true do s = s .. s end",
        "local t = {} while true do t[#t+1] = {} end",
        "collectgarbage('stop') while true do local t = {} end",
        "return cjson.decode('[' .. ('{},'):rep(1e6) .. '1]')",
        "local t = {('x'):rep(1e4)} for i = 1, 40 do t = {t, t} end return cjson.encode(t)",
        "local t = ('x'):rep(1e4) for i = 1, 15 do t = {t, t, t, t} end return cmsgpack.pack(t)",
        "local t = ('x'):rep(1e4) for i = 1, 40 do t = {t, t} end return t",
        "local s = ('x'):rep(1e5) return s:gsub('', s)",
        "local s = ('x'):rep(3e6) return redis.pcall('echo', s, s, s)",
        "local co = coroutine.wrap(function() while true do coroutine.yield() end end)
         local big, hoard = {('x'):rep(7000):byte(1, -1)}
         pcall(function() while true do hoard = {hoard} end end)
         co(unpack(big)) return {}",
    ];
    assert_stopped(usize::MAX, "not enough memory", &sources);
}

#[test]
fn recursion_is_limited() {
    assert_stopped(usize::MAX, "pattern too complex", &["('a'):rep(1e5):find(('a?'):rep(1e5))"]);
    let sources = [
        "local function f() ('a'):gsub('a', f) end f()",
        "local function f() coroutine.wrap(f)() end f()",
        "local function f() local _, e = pcall(f) error(e, 0) end f()",
        "cmsgpack.unpack(('\\145'):rep(1001) .. '\\1')",
    ];
    assert_stopped(usize::MAX, "stack overflow", &sources);
    let source = "cjson.decode_max_depth(1e6) cjson.decode(('['):rep(1e6))";
    assert_stopped(usize::MAX, "too many nested data structures (1001)", &[source]);
}

#[test]
fn the_deepest_things_allowed_work() {
    let mut vm = new_vm();
    assert_eq!(eval(&mut vm, "return #('a'):rep(999):match(('a?'):rep(999))"), r":999\r\n");
    assert_eq!(eval(&mut vm, r"return #cmsgpack.unpack(('\145'):rep(1000) .. '\1')"), r":1\r\n");
    let expected = r"*1\r\n".repeat(1000) + r"-ERR reached lua stack limit\r\n";
    assert_eq!(eval(&mut vm, "local a = {} a[1] = a return a"), expected);
}

#[test]
fn dropped_scripts_are_freed() {
    let mut vm = new_vm();
    for number in 0..3000 {
        let source = format!("return #'{number:05000}'");
        assert_eq!(eval(&mut vm, &source), r":5000\r\n");
    }
    assert!(vm.used_bytes(Dialect::Eval) < LIMIT_BYTES / 2);
}
