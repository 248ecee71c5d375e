//! Scripts that would take all the time, memory or stack there is.

use darter_resp::Protocol;
use darter_script::Dialect;

use crate::{LIMIT_BYTES, Server, eval, eval_with, new_vm};

/// Each script must fail with `error`, call no command, and leave the interpreter usable.
fn assert_stopped(ticks_left: usize, error: &str, sources: &[&str]) {
    let mut vm = new_vm();
    for source in sources {
        let mut server = Server { ticks_left, ..Server::default() };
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
        "local s = ('x'):rep(3e6) return redis.acl_check_cmd('echo', s, s, s)",
        "local s = ('x'):rep(3e6) return {s, s, s}",
        "local s = ('x'):rep(3e6) return {{ok = s}, {big_number = s}}",
        "local s = ('x'):rep(3e6) return struct.pack('c0c0c0', s, s, s)",
        "local s = ('x'):rep(3e6) return string.format('%s%s%s', s, s, s)",
        "local s = ('x'):rep(3e6) return table.concat{s, s, s}",
        "local s = ('x'):rep(3e6) error(select(2, load(function() return s end)))",
        "local t = {} while true do table.insert(t, 1) end",
        "return cmsgpack.unpack('\\221\\0\\16\\0\\0' .. ('\\144'):rep(2^20))",
        "local co = coroutine.wrap(function() while true do coroutine.yield() end end)
         local big, hoard = {('x'):rep(7000):byte(1, -1)}
         pcall(function() while true do hoard = {hoard} end end)
         co(unpack(big)) return {}",
    ];
    assert_stopped(usize::MAX, "not enough memory", &sources);
}

#[test]
fn what_the_server_holds_for_a_script_counts() {
    for source in [
        "redis.pcall('repeat', ('x'):rep(1e5))",
        "local s = ('x'):rep(1e5) for i = 1, 100 do redis.call('log', s) end",
    ] {
        let mut server = Server { ticks_left: usize::MAX, ..Server::default() };
        let reply = eval_with(&mut new_vm(), &mut server, Protocol::Resp2, source);
        assert!(reply.starts_with("-ERR not enough memory"), "{source}: {reply:.200}");
        assert!(server.buffered_bytes < LIMIT_BYTES);
    }
}

/// Each step is tried with ever more room, so that the refusal lands in each of its allocations.
#[test]
fn any_allocation_can_be_refused() {
    let source = r#"
        local steps = {
            function() return cjson.encode(cjson.new().decode('{"a":[1,"b",{}],"c":1.5}')) end,
            function() return cmsgpack.unpack(cmsgpack.pack({1, {a = 'b'}}, 'text')) end,
            function() return struct.unpack('sI2', struct.pack('sI2', 'text', 7)) end,
            function() for word in string.gmatch(12345, '%d') do end end,
            function() return ('abc'):gsub('()(.)', function(at) return at end) end,
            function() return coroutine.wrap(function(...) coroutine.yield(...) end)(1, 2) end,
            function() return xpcall(error, error) end,
            function() return redis.pcall('raw', '*2\r\n+fine\r\n-ERR no\r\n'), redis.pcall() end,
            function() return loadstring('return {1}')() end,
        }
        local hoard, failures, step = nil, 0, steps[tonumber(STEP)]
        pcall(function() while true do hoard = {hoard} end end)
        for i = 1, 100 do
            failures, hoard = failures + (pcall(step) and 0 or 1), hoard[1]
            collectgarbage()
        end
        hoard = nil collectgarbage()
        return failures > 0 and pcall(step)"#;
    let mut vm = new_vm();
    vm.set_limit(256 << 10);
    for step in 1..=9 {
        let mut server = Server { ticks_left: usize::MAX, ..Server::default() };
        let source = source.replace("STEP", &step.to_string());
        let reply = eval_with(&mut vm, &mut server, Protocol::Resp2, &source);
        assert!(step == 7 || reply == r":1\r\n", "step {step}: {reply}");
    }
}

#[test]
fn an_idle_interpreter_keeps_little() {
    let mut vm = new_vm();
    vm.set_limit(1 << 30);
    for source in [
        "local t = {} for i = 1, 1e5 do t[i] = 'string ' .. i end",
        "local s = ('x'):rep(1e7) return #(s .. s)",
        "ARGV[1] = ('x'):rep(1e7)",
    ] {
        let mut server = Server { ticks_left: usize::MAX, ..Server::default() };
        eval_with(&mut vm, &mut server, Protocol::Resp2, source);
        assert!(vm.used_bytes(Dialect::Eval) < 256 << 10, "{source}");
        assert!(vm.take_freed_bytes() > 4 << 20, "{source}");
    }
}

#[test]
fn a_long_reply_arrives_whole() {
    let source = "local t = {} for i = 1, 3e4 do t[i] = i end t[2e4] = ('x'):rep(1e5) return t";
    let item = |at| match at {
        20_000 => format!(r"$100000\r\n{}\r\n", "x".repeat(100_000)),
        _ => format!(r":{at}\r\n"),
    };
    let expected = r"*30000\r\n".to_owned() + &(1..=30_000).map(item).collect::<String>();
    assert!(eval(&mut new_vm(), source) == expected);
}

#[test]
fn an_error_message_is_cut_off() {
    let reply = eval(&mut new_vm(), "error(('x'):rep(2e6), 0)");
    assert_eq!(reply.len(), "-".len() + (1 << 20) + r"\r\n".len());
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
