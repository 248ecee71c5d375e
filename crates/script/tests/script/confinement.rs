//! Which sources are proved to stay within their keys.

use std::collections::BTreeSet;

use darter_resp::Request;
use darter_script::{Confinement, Invocation};

use crate::{Server, key_access, new_vm};

/// Nothing but the declared keys.
const DECLARED: &str = "";
const ANY_KEY: &str = "any key";
const STATEFUL: &str = "stateful";

/// What else a request can touch whose keys are `{a}k plain` and whose arguments are `{b}: x LPUSH keys`.
fn describe(confinement: &Confinement) -> String {
    let footprint = match confinement {
        Confinement::Proved(footprint) => footprint,
        Confinement::AnyKey => return ANY_KEY.into(),
        Confinement::Stateful => return STATEFUL.into(),
    };
    let keys = Request::from_iter(["{a}k", "plain"]);
    let arguments = Request::from_iter(["{b}:", "x", "LPUSH", "keys"]);
    let invocation = Invocation { keys: keys.args(), arguments: arguments.args() };
    let mut found = BTreeSet::new();
    let add = &mut |key: &[u8]| _ = found.insert(key.escape_ascii().to_string());
    match footprint.for_each_key(invocation, &key_access, add) {
        Some(()) => Vec::from_iter(found).join(" "),
        None => ANY_KEY.into(),
    }
}

fn assert_scripts(expected: &str, sources: &[&str]) {
    let mut vm = new_vm();
    vm.set_limit(64 << 20);
    for source in sources {
        let script = vm.load_script(source.as_bytes(), &key_access).unwrap();
        assert_eq!(describe(&script.confinement), expected, "{source:.500}");
    }
}

fn assert_libraries(expected: &str, bodies: &[&str]) {
    let mut vm = new_vm();
    for body in bodies {
        let source = format!("#!lua name=lib\n{body}");
        let library =
            vm.load_library(source.as_bytes(), &key_access, &mut Server::default()).unwrap();
        assert_eq!(describe(&library.confinement), expected, "{body}");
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
    assert_scripts(DECLARED, &sources);
}

#[test]
fn keys_are_followed_through_variables_tables_and_helpers() {
    let sources = [
        "local function has(key, field) return redis.call('hexists', key, field) end has(KEYS[1], 'f')",
        "local function pick(on) if on then return 1, KEYS[1] end return 2, KEYS[2] end
         local _, key = pick(ARGV[1]) redis.call('get', key)",
        "local function add(push, key) redis.call(push, key, 1) end
         add(ARGV[1] and 'lpush' or 'rpush', ARGV[2] == '1' and KEYS[1] or KEYS[2])",
        "local key if ARGV[1] then key = KEYS[1] else key = KEYS[2] end redis.call('get', key)",
        "local function drop(...) redis.call('del', ...) end drop(KEYS[1], KEYS[2])",
        "local m = {name = 'x'} function m:get(key) return redis.call('get', key) end m:get(KEYS[1])",
        "local q = {key = KEYS[1], id = redis.call('incr', KEYS[2])} redis.call('lpush', q.key, q.id)",
        "local t = {} for _, k in pairs(KEYS) do table.insert(t, k) end redis.call('del', unpack(t))",
        "redis.call('get', table.remove(KEYS, 1)) redis.call('get', KEYS[table.getn(KEYS)])",
        "local unpack = table.unpack or unpack return pcall(redis.call, 'del', unpack(KEYS))",
        "if redis.replicate_commands then redis.replicate_commands() end return cjson.encode(KEYS)",
        "setmetatable({}, {}) redis.call('get', KEYS[1])",
        "redis.call(ARGV[3], KEYS[1], 1) redis.call(ARGV[9], 'x')",
    ];
    assert_scripts(DECLARED, &sources);
}

#[test]
fn keys_are_found_after_subcommands_counts_and_keywords() {
    let sources = [
        "redis.call('xgroup', 'CREATE', KEYS[1], 'g', '$') redis.call('object', 'help')",
        "redis.call('zunionstore', KEYS[1], 2, KEYS[1], KEYS[2], 'WEIGHTS', 1, -1)",
        "redis.call('sintercard', #KEYS, unpack(KEYS))",
        "redis.call('xreadgroup', 'GROUP', ARGV[1], ARGV[2], 'COUNT', -1, 'STREAMS', KEYS[1], '>')",
        "redis.call('georadius', KEYS[1], 0, 0, ARGV[1], 'km', 'STORE', KEYS[2])",
    ];
    assert_scripts(DECLARED, &sources);
    let sources = [
        "redis.call('xgroup', 'CREATE', 'x', 'g', '$')",
        "redis.call('zunionstore', KEYS[1], ARGV[1] and 1 or 2, KEYS[1], 'x')",
        "redis.call('xread', 'STREAMS', KEYS[1], 'x', 0, 0)",
        "redis.call('xreadgroup', 'COUNT', 1, 'GROUP', 'g', 'c', ARGV[1], 'x', 0)",
        "redis.call('georadius', KEYS[1], 0, 0, 1, 'km', ARGV[1], 'x')",
    ];
    assert_scripts("x", &sources);
}

#[test]
fn other_keys_are_worked_out_from_the_request() {
    let cases = [
        ("redis.call('get', KEYS[2] or 'x')", "x"),
        ("redis.call('get', ARGV[2]) redis.call('get', ARGV[9])", "x"),
        ("redis.call('get', 'rate:' .. KEYS[2] .. ':' .. 7)", "rate:plain:7"),
        ("for i = 1, #KEYS do redis.call('del', KEYS[i] .. ':ts') end", "plain:ts {a}k:ts"),
        ("redis.call('get', KEYS[1] .. redis.call('incr', KEYS[2]))", "{a}k"),
        ("redis.call('get', '{' .. KEYS[2] .. '}' .. math.random(9))", "{plain}"),
        (
            "local function job(id) return ARGV[1] .. id end redis.call('del', job(-1) .. ':x')",
            "{b}:",
        ),
        ("local k = KEYS[1] for i = 1, 9 do k = k .. i end redis.call('get', k)", "{a}k"),
        ("redis.call('del', tostring(KEYS[1]), tostring(KEYS[3]))", "nil {a}k"),
        ("local prefix, id = unpack(ARGV) redis.call('get', prefix .. id)", "{b}:x"),
        ("table.remove(ARGV, 1) redis.call('get', ARGV[1])", "LPUSH keys x {b}:"),
        ("KEYS[1] = 'x' redis.call('get', KEYS[1])", "x"),
        ("local t = {} t[true] = 'x' redis.call('get', t[1 < 2])", "x"),
        ("local t = {} t[ARGV[9] ~= nil and 'a'] = 'x' redis.call('get', t[false])", "x"),
        ("local k = KEYS[1] for i = 1, 2 do redis.call('get', k) k = 'x' end", "x"),
        ("local KEYS = {'x'} redis.call('get', KEYS[1])", "x"),
        ("local unpack = function() return 'x' end redis.call('del', unpack(KEYS))", "x"),
        ("redis.call('blpop', KEYS[1], 'x', unpack(KEYS))", "x"),
        ("redis.call('mset', unpack(KEYS), 'a', 'x', 'b')", "x"),
        ("redis.call(ARGV[3], 'x', 'y')", "x"),
        ("local c = (redis).call or 1 pcall(c, 'get', 'x')", "x"),
        ("-- comment\rredis.call('get', 'x')", "x"),
        ("--[= comment\nredis.call('get', 'x') --]=]", "x"),
    ];
    cases.into_iter().for_each(|(source, expected)| assert_scripts(expected, &[source]));
}

#[test]
fn any_way_to_an_unknown_key_ends_the_proof() {
    let sources = [
        "redis.call('get', redis.call('get', KEYS[1]))",
        "redis.call('get', KEYS[2] .. redis.call('get', KEYS[1]))",
        "redis.call('get', '{}' .. KEYS[1] .. math.random(9))",
        "redis.call('get', KEYS[1]:upper())",
        "redis.call('get', -KEYS[1])",
        "redis.call('get', KEYS[1] .. 1 + 1 and 2 - 1)",
        "redis.call('get', tostring(ARGV[9] and KEYS[1]))",
        "KEYS[1] = nil redis.call('get', tostring(KEYS[1]))",
        "redis.call('get', cmsgpack.unpack(ARGV[1])[true])",
        "redis.call('get', KEYS[1] .. setmetatable({}, {__concat = type}))",
        "redis.call(ARGV[4], KEYS[1])",
        "redis.call(unpack(ARGV, 2))",
        "redis.call('ke\\121s', KEYS[1])",
        "redis.call('sort', KEYS[1])",
        "redis.call('object', ARGV[1], KEYS[1])",
        "redis.call('zunion', #KEYS, KEYS[1], -1)",
        "redis.call('mset', KEYS[1], unpack(cjson.decode(ARGV[1])))",
        "rawset(KEYS, 1, 'x') redis.call('get', KEYS[1])",
        "for keys in pairs({[KEYS] = 1}) do keys[1] = 'x' end redis.call('get', KEYS[1])",
        "for i, k in ipairs(KEYS) do redis.call('get', i) end",
        "string.gsub('x', '.', function(key) redis.call('get', key) end)",
        "local _, key = pcall(function() error('x') return KEYS[1] end) redis.call('get', key)",
        "local arg = KEYS[1] local function f(...) redis.call('get', arg.n) end",
        "pcall(pcall, redis.call, 'get', 'x')",
        "coroutine.wrap(function() return redis.call end)",
        "redis[ARGV[1]]('get', 'x')",
        "for _, f in pairs(redis) do end",
        "_G.redis.call('get', 'x')",
        "loadstring(ARGV[1])()",
    ];
    assert_scripts(ANY_KEY, &sources);
}

#[test]
fn a_proof_that_is_too_much_work_is_given_up() {
    let each = |count: usize, text: fn(usize) -> String| (1..=count).map(text).collect::<String>();
    // A value moves back one link in each pass.
    let chain = |links| {
        let links = each(links, |at| format!("t.f{} = t.f{at} ", at - 1));
        format!("local t = {{f500 = KEYS[1], f50 = KEYS[1]}} {links} redis.call('get', t.f0)")
    };
    let many_keys = |count| each(count, |at| format!("redis.call('get', ARGV[{}]) ", at + 9));
    let nested = format!("redis.call('get', {}KEYS[1]{})", "(".repeat(190), ")".repeat(190));
    assert_scripts(DECLARED, &[&chain(50), &many_keys(128), &nested]);
    let long = format!("--{}", " ".repeat(256 * 1024));
    assert_scripts(ANY_KEY, &[&chain(2000), &many_keys(129), &long]);
}

#[test]
fn a_callback_gets_the_keys_and_arguments() {
    let get = "local function get(keys) return redis.call('get', keys[1]) end";
    let confined = [
        "redis.register_function('f', function(keys) return redis.call('get', keys[1]) end)",
        &format!("{get} redis.register_function('f', get)"),
        &format!("{get} redis.register_function{{function_name='f', callback=get, flags={{}}}}"),
        &format!("{get} redis.register_function('f', function(keys) return get(keys) end)"),
    ];
    assert_libraries(DECLARED, &confined);
    let others = [
        "redis.register_function('f', function(_, args) return redis.call('get', args[2]) end)",
        &format!("{get} redis.register_function('f', get) local function g() get({{'x'}}) end"),
    ];
    assert_libraries("x", &others);
    assert_libraries(
        ANY_KEY,
        &["redis.register_function('f', function() redis.call('dbsize') end)"],
    );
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
    assert_libraries(DECLARED, &constant.each_ref().map(String::as_str));
    let counter = "local function counter() local n = 0 return function() n = n + 1 end end";
    let variable = [
        with("local n = 0", "n = n + 1"),
        with("local cache = {}", "cache[args[1]] = 1"),
        with("local cache = {}", "table.insert(cache, 1)"),
        with("local cache = nil or {}", "cache.x = 1"),
        with("local set = {[{}] = 1}", "next(set).x = 1"),
        with("local saved", "saved = saved or function() return keys[1] end"),
        with("local outer = {inner = {}}", "outer.inner.x = 1"),
        with(&format!("{counter} local count = counter()"), "count()"),
        format!("{counter} redis.register_function('f', counter())"),
        format!("{counter} redis.register_function{{function_name='f', callback=counter()}}"),
        format!("local function add() {} end add()", with("local n = 0", "n = n + 1")),
    ];
    assert_libraries(STATEFUL, &variable.each_ref().map(String::as_str));
}
