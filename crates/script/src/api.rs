//! The `redis` table, which is also called `server`.

use darter_resp::number::Digits;
use darter_resp::{Protocol, Reply, Request};
use log::Level;

use crate::lua::{Fallible, Index, Kind, Lua, truncate};
use crate::sandbox::Dialect;
use crate::stdlib::until_nul;
use crate::to_reply::trim_line_breaks;
use crate::{Permission, Propagation, Sha, from_reply};

/// The Redis release whose commands Darter implements, as INFO reports it.
const VERSION: [u8; 3] = [8, 4, 0];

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
pub fn push_common(lua: Lua<'_>) {
    lua.push_table(0, 0);
    lua.set_functions(&[("log", write_log)]);
    for (number, (name, _)) in (0..).zip(LOG_LEVELS) {
        set_constant(lua, name, number);
    }
    let [major, minor, patch] = VERSION;
    lua.set_text("REDIS_VERSION", format!("{major}.{minor}.{patch}").as_bytes());
    set_constant(lua, "REDIS_VERSION_NUM", u32::from_be_bytes([0, major, minor, patch]));
}

pub fn push(lua: Lua<'_>, dialect: Dialect) {
    push_common(lua);
    lua.set_functions(&[
        ("call", |lua| run_command(lua).map(|()| 1)),
        ("pcall", pcall),
        ("error_reply", error_reply),
        ("status_reply", |lua| one_field_table(lua, "ok", <[u8]>::to_vec)),
        ("sha1hex", sha1hex),
        ("setresp", set_protocol),
        ("set_repl", set_propagation),
        ("acl_check_cmd", check_permission),
    ]);
    for (name, propagation) in PROPAGATIONS {
        set_constant(lua, name, propagation as u32);
    }
    if dialect == Dialect::Eval {
        // Writes are always sent as commands, and these are what Redis answers outside its debugger.
        lua.set_functions(&[
            ("replicate_commands", |lua| answer(lua, true)),
            ("breakpoint", |lua| answer(lua, false)),
            ("debug", |_| Ok(0)),
        ]);
    }
}

fn set_constant(lua: Lua<'_>, name: &str, value: u32) {
    lua.push_number(value.into());
    lua.set_field(name);
}

fn answer(lua: Lua<'_>, value: bool) -> Fallible<Index> {
    lua.push_boolean(value);
    Ok(1)
}

/// Returns the error table that `redis.call` would raise. Running into a limit is still raised.
fn pcall(lua: Lua<'_>) -> Fallible<Index> {
    match run_command(lua) {
        Err(raised) if lua.run().killed.get() || lua.kind(-1) != Kind::Table => Err(raised),
        _ => Ok(1),
    }
}

/// Pushes the reply to the command in the arguments, and raises it if it is an error.
fn run_command(lua: Lua<'_>) -> Fallible {
    lua.check_alive()?;
    let (mut request, mut reply) = (lua.run().request.borrow_mut(), lua.run().reply.borrow_mut());
    read_command(lua, &mut request)?;
    lua.set_top(0);
    reply.clear();
    reply.set_protocol(lua.run().protocol.get());
    lua.with_host(|host| host.call(request.args(), &mut reply));
    let pushed = from_reply::push(lua, &reply);
    if request.heap_bytes().max(reply.len()) > MAX_KEPT_BYTES {
        (*request, *reply) = (Request::default(), Reply::default());
    }
    pushed
}

fn read_command(lua: Lua<'_>, request: &mut Request) -> Fallible {
    if lua.top() == 0 {
        return Err(lua.fail("Please specify at least one argument for this redis lib call"));
    }
    request.clear();
    let mut total_bytes = 0;
    for argument in 1..=lua.top() {
        match lua.kind(argument) {
            Kind::String => {
                let text = lua.check_bytes(argument)?;
                total_bytes += text.len();
                lua.check_room(total_bytes)?;
                request.push(text);
            }
            // Unlike `tostring`, this keeps every digit.
            Kind::Number => match lua.check_number(argument)? {
                0.0 => request.push(b"0"),
                number if number.is_nan() && number.is_sign_negative() => request.push(b"-nan"),
                number => request.push(&Digits::double(number)),
            },
            _ => {
                return Err(lua.fail("Lua redis lib command arguments must be strings or integers"));
            }
        }
    }
    lua.spend(total_bytes)
}

fn check_permission(lua: Lua<'_>) -> Fallible<Index> {
    let mut request = Request::default();
    read_command(lua, &mut request)?;
    match lua.with_host(|host| host.permission(request.args())) {
        Permission::UnknownCommand => {
            Err(lua.fail("Invalid command passed to redis.acl_check_cmd()"))
        }
        Permission::WrongArity => Err(lua.fail("Wrong number of args for redis.acl_check_cmd()")),
        permission => answer(lua, permission == Permission::Granted),
    }
}

/// A message of one word has no error code, and is given `ERR`.
fn error_reply(lua: Lua<'_>) -> Fallible<Index> {
    one_field_table(lua, "err", |text| {
        let text = until_nul(text.strip_prefix(b"-").unwrap_or(text));
        let (code, message) = match memchr::memchr(b' ', text) {
            Some(space) => (&text[..space], &text[space + 1..]),
            None => (&b"ERR"[..], text),
        };
        [code, b" ", trim_line_breaks(message)].concat()
    })
}

fn one_field_table(lua: Lua<'_>, field: &str, text: fn(&[u8]) -> Vec<u8>) -> Fallible<Index> {
    if lua.top() != 1 || lua.kind(1) != Kind::String {
        lua.push_error(b"ERR wrong number or type of arguments");
        return Ok(1);
    }
    lua.push_table(0, 1);
    lua.push_checked(&text(lua.check_bytes(1)?))?;
    lua.set_field(field);
    Ok(1)
}

fn sha1hex(lua: Lua<'_>) -> Fallible<Index> {
    if lua.top() != 1 {
        return Err(lua.fail("wrong number of arguments"));
    }
    let text = lua.bytes(1).unwrap_or_default();
    lua.spend(text.len())?;
    lua.push_bytes(Sha::of(text).as_ref());
    Ok(1)
}

/// The only argument of `redis.<function>`, taken as an integer.
fn only_integer(lua: Lua<'_>, function: &str) -> Fallible<i64> {
    if lua.top() != 1 {
        return Err(lua.fail(&format!("redis.{function}() requires one argument.")));
    }
    Ok(lua.number(1).map_or(0, truncate))
}

fn set_protocol(lua: Lua<'_>) -> Fallible<Index> {
    lua.run().protocol.set(match only_integer(lua, "setresp")? {
        2 => Protocol::Resp2,
        3 => Protocol::Resp3,
        _ => return Err(lua.fail("RESP version must be 2 or 3.")),
    });
    Ok(0)
}

fn set_propagation(lua: Lua<'_>) -> Fallible<Index> {
    let number = only_integer(lua, "set_repl")?;
    let chosen = PROPAGATIONS.into_iter().find(|&(_, propagation)| propagation as i64 == number);
    let (_, propagation) = chosen.ok_or_else(|| {
        lua.fail("Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
    })?;
    lua.with_host(|host| host.set_propagation(propagation));
    Ok(0)
}

fn write_log(lua: Lua<'_>) -> Fallible<Index> {
    if lua.top() < 2 {
        return Err(lua.fail("redis.log() requires two arguments or more."));
    }
    let number =
        lua.number(1).ok_or_else(|| lua.fail("First argument must be a number (log level)."))?;
    let level = usize::try_from(truncate(number)).ok().and_then(|number| LOG_LEVELS.get(number));
    let &(_, level) = level.ok_or_else(|| lua.fail("Invalid log level."))?;
    if log::log_enabled!(level) {
        log::log!(level, "{}", log_line(lua));
    }
    Ok(0)
}

/// The arguments after the level, cut to Redis's length and unable to forge a line.
fn log_line(lua: Lua<'_>) -> String {
    const MAX_LINE_BYTES: usize = 1024;
    let words = (2..=lua.top()).filter_map(|argument| lua.bytes(argument));
    let spaced = words.flat_map(|word| b" ".iter().chain(word)).skip(1).take(MAX_LINE_BYTES);
    let line: Vec<u8> =
        spaced.map(|&byte| if byte.is_ascii_control() { b' ' } else { byte }).collect();
    String::from_utf8_lossy(&line).into_owned()
}
