//! The `redis` table, which is also called `server`.

use darter_resp::number::Digits;
use darter_resp::{Protocol, Reply, Request};
use log::Level;

use crate::dialect::Dialect;
use crate::from_reply;
use crate::host::{Permission, Propagation};
use crate::lua::{Cause, Fallible, Index, Kind, Lua, Name, Raised, truncate};
use crate::script::Sha;
use crate::text::{trim_line_breaks, until_nul};

/// The Redis release whose commands Darter implements, as INFO reports it.
const VERSION: [u8; 3] = [8, 4, 0];

/// The most that one run may add to the write log, which is checked each time that has grown by
/// the second figure.
const MAX_LOGGED_BYTES: usize = 2 << 30;
const LOG_CHECK_BYTES: usize = 4 << 20;

/// The buffers of `redis.call` are kept between calls up to this size.
const MAX_KEPT_BYTES: usize = 64 * 1024;

const LOG_LEVELS: [(&str, Level); 4] = [
    ("LOG_DEBUG", Level::Trace),
    ("LOG_VERBOSE", Level::Debug),
    ("LOG_NOTICE", Level::Info),
    ("LOG_WARNING", Level::Warn),
];

const PROPAGATIONS: [(&str, Propagation); 5] = [
    ("REPL_NONE", Propagation::None),
    ("REPL_AOF", Propagation::Aof),
    ("REPL_SLAVE", Propagation::Replicas),
    ("REPL_REPLICA", Propagation::Replicas),
    ("REPL_ALL", Propagation::All),
];

/// Pushes a table with what a library may use even while it loads.
pub fn push_common(lua: &mut Lua<'_>) -> Fallible {
    lua.push_table(0, 0)?;
    lua.set_functions(&[("log", write_log)])?;
    for (number, (name, _)) in (0..).zip(LOG_LEVELS) {
        set_constant(lua, name, number)?;
    }
    let [major, minor, patch] = VERSION;
    lua.set_text("REDIS_VERSION", format!("{major}.{minor}.{patch}").as_bytes())?;
    set_constant(lua, "REDIS_VERSION_NUM", u32::from_be_bytes([0, major, minor, patch]))
}

pub fn push(lua: &mut Lua<'_>, dialect: Dialect) -> Fallible {
    push_common(lua)?;
    lua.set_functions(&[
        ("call", |lua| run_command(lua).map(|()| 1)),
        ("pcall", pcall),
        ("error_reply", error_reply),
        ("status_reply", status_reply),
        ("sha1hex", sha1hex),
        ("setresp", set_protocol),
        ("set_repl", set_propagation),
        ("acl_check_cmd", check_permission),
    ])?;
    for (name, propagation) in PROPAGATIONS {
        set_constant(lua, name, propagation as u32)?;
    }
    if dialect == Dialect::Eval {
        // These give what Redis's do outside its debugger.
        lua.set_functions(&[
            ("replicate_commands", |lua| return_boolean(lua, true)),
            ("breakpoint", |lua| return_boolean(lua, false)),
            ("debug", |_| Ok(0)),
        ])?;
    }
    Ok(())
}

fn set_constant(lua: &mut Lua<'_>, name: &str, value: u32) -> Fallible {
    lua.push_number(value.into())?;
    lua.set_field(name)
}

fn return_boolean(lua: &mut Lua<'_>, value: bool) -> Fallible<Index> {
    lua.push_boolean(value).map(|()| 1)
}

/// Returns the error table that `redis.call` would raise. Running into a limit is still raised.
fn pcall(lua: &mut Lua<'_>) -> Fallible<Index> {
    if let Err(raised) = run_command(lua) {
        if lua.run().killed.get() || !matches!(raised.cause(), Cause::OnStack | Cause::Reply(_)) {
            return Err(raised);
        }
        lua.catch(&raised)?;
    }
    Ok(1)
}

/// Pushes the reply to the command in the arguments, and raises it if it is an error.
fn run_command(lua: &mut Lua<'_>) -> Fallible {
    lua.check_not_killed()?;
    let (mut request, mut reply) = (lua.run().request.borrow_mut(), lua.run().reply.borrow_mut());
    let pushed = call_host(lua, &mut request, &mut reply).and_then(|()| {
        if request.heap_bytes() > MAX_KEPT_BYTES {
            *request = Request::default();
        }
        let _reply = lua.charge(reply.copied_len())?;
        if reply.has_overflowed() {
            return Err(Raised::out_of_memory());
        }
        from_reply::push(lua, &reply)
    });
    if request.heap_bytes().max(reply.capacity()).max(reply.len()) > MAX_KEPT_BYTES {
        (*request, *reply) = (Request::default(), Reply::default());
    }
    pushed
}

fn call_host(lua: &mut Lua<'_>, request: &mut Request, reply: &mut Reply) -> Fallible {
    let (buffered, logged) = lua.with_host(|host| (host.buffered_bytes(), host.logged_bytes()));
    if logged > lua.run().logged_bytes.get() + LOG_CHECK_BYTES {
        // The entries are copied twice more on their way out.
        if logged > MAX_LOGGED_BYTES || !lua.heap().could_allocate(2 * logged) {
            return Err(Raised::out_of_memory());
        }
        lua.run().logged_bytes.set(logged);
    }
    let counted = lua.run().buffered_bytes.get();
    if buffered > counted {
        lua.charge(buffered - counted)?.keep();
        lua.run().buffered_bytes.set(buffered);
    }
    let bytes = measure_command(lua)?;
    // The command may copy its arguments once more, as into the write log.
    let _request = lua.charge(2 * bytes)?;
    read_command(lua, request, bytes)?;
    lua.truncate(0);
    reply.clear();
    reply.set_protocol(lua.run().protocol.get());
    // While the reply grows, its old and its new buffer are both in memory.
    reply.set_max_bytes(lua.heap().free_bytes() / 2);
    lua.with_host(|host| host.call(request.args(), reply));
    Ok(())
}

/// Checks the arguments, and returns an upper bound on their size.
fn measure_command(lua: &Lua<'_>) -> Fallible<usize> {
    const MAX_NUMBER_BYTES: usize = 32;
    if lua.top() == 0 {
        return Err(Raised::reply("Please specify at least one argument for this redis lib call"));
    }
    (1..=lua.top()).try_fold(0, |total, argument| match lua.bytes(argument) {
        Some(text) => Ok(total + text.len()),
        None if lua.kind(argument) == Kind::Number => Ok(total + MAX_NUMBER_BYTES),
        None => Err(Raised::reply("Lua redis lib command arguments must be strings or integers")),
    })
}

fn read_command(lua: &Lua<'_>, request: &mut Request, bytes: usize) -> Fallible {
    request.clear();
    request.reserve(bytes);
    for argument in 1..=lua.top() {
        match lua.bytes(argument) {
            Some(text) => request.push(text),
            // Unlike `tostring`, this keeps every digit.
            None => match lua.check_number(argument)? {
                0.0 => request.push(b"0"),
                number if number.is_nan() && number.is_sign_negative() => request.push(b"-nan"),
                number => request.push(&Digits::double(number)),
            },
        }
    }
    lua.count_steps(bytes)
}

fn check_permission(lua: &mut Lua<'_>) -> Fallible<Index> {
    let (mut request, bytes) = (Request::default(), measure_command(lua)?);
    let _request = lua.charge(bytes)?;
    read_command(lua, &mut request, bytes)?;
    match lua.with_host(|host| host.permission(request.args())) {
        Permission::UnknownCommand => {
            Err(Raised::reply("Invalid command passed to redis.acl_check_cmd()"))
        }
        Permission::WrongArity => {
            Err(Raised::reply("Wrong number of args for redis.acl_check_cmd()"))
        }
        permission => return_boolean(lua, permission == Permission::Granted),
    }
}

/// A message of one word has no error code, and is given `ERR`.
fn error_reply(lua: &mut Lua<'_>) -> Fallible<Index> {
    one_field_table(lua, Name::Err, |lua, text| {
        let text = until_nul(text.strip_prefix(b"-").unwrap_or(text));
        let (code, message) = match memchr::memchr(b' ', text) {
            Some(space) => (&text[..space], &text[space + 1..]),
            None => (&b"ERR"[..], text),
        };
        let mut joined = lua.buffer();
        [code, b" ", trim_line_breaks(message)].iter().try_for_each(|part| joined.extend(part))?;
        lua.push_counted(&joined)
    })
}

fn status_reply(lua: &mut Lua<'_>) -> Fallible<Index> {
    one_field_table(lua, Name::Ok, |lua, _| lua.push_copy(1))
}

/// Returns a table whose `field` is what `push` makes of the only argument.
fn one_field_table(
    lua: &mut Lua<'_>,
    field: Name,
    push: fn(&mut Lua<'_>, &[u8]) -> Fallible,
) -> Fallible<Index> {
    if lua.top() != 1 || lua.kind(1) != Kind::String {
        return lua.push_error_table(b"ERR wrong number or type of arguments").map(|()| 1);
    }
    let text = lua.check_bytes(1)?;
    lua.push_table(0, 1)?;
    push(lua, text)?;
    lua.set_field(field).map(|()| 1)
}

fn sha1hex(lua: &mut Lua<'_>) -> Fallible<Index> {
    if lua.top() != 1 {
        return Err(Raised::reply("wrong number of arguments"));
    }
    let text = lua.pin_bytes(1)?.unwrap_or_default();
    lua.count_steps(text.len())?;
    lua.push_bytes(Sha::of(text).as_ref()).map(|()| 1)
}

/// The only argument of `redis.<function>`, taken as an integer.
fn only_integer(lua: &Lua<'_>, function: &str) -> Fallible<i64> {
    if lua.top() != 1 {
        return Err(Raised::reply(&format!("redis.{function}() requires one argument.")));
    }
    Ok(lua.number(1).map_or(0, truncate))
}

fn set_protocol(lua: &mut Lua<'_>) -> Fallible<Index> {
    lua.run().protocol.set(match only_integer(lua, "setresp")? {
        2 => Protocol::Resp2,
        3 => Protocol::Resp3,
        _ => return Err(Raised::reply("RESP version must be 2 or 3.")),
    });
    Ok(0)
}

fn set_propagation(lua: &mut Lua<'_>) -> Fallible<Index> {
    let number = only_integer(lua, "set_repl")?;
    let chosen = PROPAGATIONS.into_iter().find(|&(_, propagation)| propagation as i64 == number);
    let (_, propagation) = chosen.ok_or_else(|| {
        Raised::reply(
            "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.",
        )
    })?;
    lua.with_host(|host| host.set_propagation(propagation));
    Ok(0)
}

fn write_log(lua: &mut Lua<'_>) -> Fallible<Index> {
    if lua.top() < 2 {
        return Err(Raised::reply("redis.log() requires two arguments or more."));
    }
    let number = lua
        .number(1)
        .ok_or_else(|| Raised::reply("First argument must be a number (log level)."))?;
    let level = usize::try_from(truncate(number)).ok().and_then(|number| LOG_LEVELS.get(number));
    let &(_, level) = level.ok_or_else(|| Raised::reply("Invalid log level."))?;
    if log::log_enabled!(level) {
        let line = log_line(lua)?;
        log::log!(level, "{line}");
    }
    Ok(0)
}

/// The arguments after the level, cut to Redis's length, and with no line break.
fn log_line(lua: &mut Lua<'_>) -> Fallible<String> {
    const MAX_LINE_BYTES: usize = 1024;
    for argument in 2..=lua.top() {
        lua.coerce_bytes(argument)?;
    }
    let words = (2..=lua.top()).filter_map(|argument| lua.bytes(argument));
    let spaced = words.flat_map(|word| b" ".iter().chain(word)).skip(1).take(MAX_LINE_BYTES);
    let line: Vec<u8> =
        spaced.map(|&byte| if byte.is_ascii_control() { b' ' } else { byte }).collect();
    Ok(String::from_utf8_lossy(&line).into_owned())
}
