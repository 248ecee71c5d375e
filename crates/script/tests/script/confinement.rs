//! Which sources are proved to stay within their keys.

use darter_script::Confinement::{self, AnyKey, DeclaredKeys};

use crate::{Server, key_access, new_vm};

fn assert_scripts(expected: Confinement, sources: &[&str]) {
    let mut vm = new_vm();
    for source in sources {
        let script = vm.load_script(source.as_bytes(), &key_access).unwrap();
        assert_eq!(script.confinement, expected, "{source}");
    }
}

fn assert_libraries(expected: Confinement, bodies: &[&str]) {
    let mut vm = new_vm();
    for body in bodies {
        let source = format!("#!lua name=lib\n{body}");
        let library =
            vm.load_library(source.as_bytes(), &key_access, &mut Server::default()).unwrap();
        assert_eq!(library.confinement, expected, "{body}");
    }
}

#[test]
fn locks_and_rate_limits_are_confined() {
    let sources = [
        "if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end return 0",
        "#!lua flags=allow-oom\nreturn server.pcall(\"SET\", KEYS[1], ARGV[1], 'PX', tonumber(ARGV[2]))",
        "local key, now = KEYS[1], redis.call('TIME')[1]
         redis.call('zremrangebyscore', key, 0, now - 1e+3) -- redis.call('keys', '*')
         if redis.call('zcard', key) >= 0x10 then return redis.error_reply('FULL ' .. key) end
         return {key = key, redis.call('zadd', key, unpack(ARGV))}",
        "for i, key in ipairs(KEYS) do redis.call('set', key, ARGV[i]) end return #KEYS",
        "for i = 1, #KEYS do redis.call('del', KEYS[i]) end --[==[ ]] _G ]==] return [[load]]",
        "return redis.call('del', unpack(KEYS))",
        "local a, b = unpack(KEYS) local call = redis.call return call('rename', a, b)",
        "local k = KEYS[1] local function get() return redis.call('get', k) end return get()",
        "return redis.call('mset', KEYS[1], 'a', KEYS[2], 'b'), redis.call('blpop', KEYS[1], 0)",
        "local k = KEYS[1] do local k = 'x' k = 'y' end repeat until redis.call('get', k)",
    ];
    assert_scripts(DeclaredKeys, &sources);
}

#[test]
fn any_way_to_another_key_ends_the_proof() {
    let sources = [
        "redis.call('get', 'k')",
        "redis.call('get', ARGV[1])",
        "redis.call('get', KEYS[1] .. ':x')",
        "redis.call('get', KEYS[2] or 'x')",
        "redis.call('get', KEYS[1]:upper())",
        "redis.call('get', -KEYS[1])",
        "redis.call(ARGV[1], KEYS[1])",
        "redis.call('ke\\121s', KEYS[1])",
        "redis.call('sort', KEYS[1])",
        "redis.call('rename', KEYS[1], 'x')",
        "redis.call('rename', unpack(ARGV))",
        "redis.call('del', KEYS[1], unpack(ARGV))",
        "redis.call('blpop', KEYS[1], 'x', unpack(KEYS))",
        "redis.call('mset', KEYS[1], unpack(ARGV))",
        "redis.call('mset', unpack(KEYS), 'a', 'x', 'b')",
        "KEYS[1] = 'x' redis.call('get', KEYS[1])",
        "local a a, KEYS[1] = 1, 'x'",
        "local keys = KEYS keys[1] = 'x'",
        "function KEYS.f() end",
        "table.insert(KEYS, 'x')",
        "local t = {KEYS}",
        "local _, keys = ipairs(KEYS)",
        "for i, k in ipairs(KEYS) do redis.call('get', i) end",
        "local k = KEYS[1] for i = 1, 2 do redis.call('get', k) k = 'x' end",
        "local k = KEYS[1] local function f(k) redis.call('get', k) end",
        "local arg = KEYS[1] local function f(...) redis.call('get', arg) end",
        "local KEYS = {'x'} redis.call('get', KEYS[1])",
        "local unpack = function() return 'x' end redis.call('del', unpack(KEYS))",
        "local r r = redis",
        "pcall(redis.call, 'get', 'x')",
        "redis[ARGV[1]]('get', 'x')",
        "(redis).call('get', 'x')",
        "local c = redis.call or 1",
        "_G.redis.call('get', 'x')",
        "loadstring(ARGV[1])()",
        "-- comment\rredis.call('get', 'x')",
        "--[= comment\nredis.call('get', 'x') --]=]",
    ];
    assert_scripts(AnyKey, &sources);
}

#[test]
fn a_callback_that_only_the_server_calls_gets_declared_keys() {
    let get = "local function get(keys) return redis.call('get', keys[1]) end";
    let confined = [
        "redis.register_function('f', function(keys) return redis.call('get', keys[1]) end)",
        &format!("{get} redis.register_function('f', get)"),
        &format!("{get} redis.register_function{{function_name='f', callback=get, flags={{}}}}"),
    ];
    assert_libraries(DeclaredKeys, &confined);
    let unconfined = [
        "redis.register_function('f', function(_, args) return redis.call('get', args[1]) end)",
        &format!("{get} redis.register_function('f', get) local function g() get({{'x'}}) end"),
        "local saved redis.register_function('f', function(keys)
            local key = keys[1]
            saved = saved or function() return redis.call('get', key) end
            return saved()
         end)",
    ];
    assert_libraries(AnyKey, &unconfined);
}

#[test]
fn a_library_is_confined_only_if_nothing_outlives_a_call() {
    let with = |top: &str, body: &str| {
        format!("{top} redis.register_function('f', function(keys, args) {body} end)")
    };
    let constant = [
        with("local ttl, name = 60 * 60, 'a' .. 'b'", "return {ttl, name}"),
        with("local limits = {low = 1, 'x'}", "return limits[args[1]], unpack(limits)"),
        with("local function twice(n) return 2 * n end", "local n = 1 n = twice(n)"),
    ];
    assert_libraries(DeclaredKeys, &constant.each_ref().map(String::as_str));
    let counter = "local function counter() local n = 0 return function() n = n + 1 end end";
    let variable = [
        with("local n = 0", "n = n + 1"),
        with("local cache = {}", "cache[args[1]] = 1"),
        with("local cache = {}", "table.insert(cache, 1)"),
        with("local cache = nil or {}", "cache.x = 1"),
        with("local outer = {inner = {}}", "outer.inner.x = 1"),
        with(&format!("{counter} local count = counter()"), "count()"),
        format!("{counter} redis.register_function('f', counter())"),
        format!("{counter} redis.register_function{{function_name='f', callback=counter()}}"),
        format!("local function add() {} end add()", with("local n = 0", "n = n + 1")),
    ];
    assert_libraries(AnyKey, &variable.each_ref().map(String::as_str));
}
