//! The text of the error that ended a run.

use crate::lua::{Cause, Fallible, Index, KILLED, Kind, Lua, Name, Raised};
use crate::text::{shortened, until_nul};

/// The error handler of a run. It notes the innermost line of Lua, while the stack still shows it.
pub fn note_position(lua: &mut Lua<'_>) -> Fallible<Index> {
    let site = lua.call_site(1).filter(|site| !site.is_native).or_else(|| lua.call_site(2));
    lua.run().failed_at.set(site.map(|site| (site.source, site.line)));
    Ok(1)
}

/// The error reply for a run of the script or function `name`.
pub fn describe(lua: &mut Lua<'_>, raised: &Raised, name: &[u8]) -> Vec<u8> {
    let killed = || format!("ERR {KILLED}").into_bytes();
    let mut text = if lua.run().killed.get() { killed() } else { error_reply(lua, raised) };
    text.extend([b" script: ", name].concat());
    if let Some((source, line)) = lua.run().failed_at.take() {
        text.extend([b", on ", &source[..], format!(":{line}").as_bytes()].concat());
    }
    text.push(b'.');
    text
}

/// An error as a reply, starting with its code.
pub fn error_reply(lua: &mut Lua<'_>, raised: &Raised) -> Vec<u8> {
    match raised.cause() {
        Cause::Reply(text) => text.clone(),
        Cause::OnStack if lua.kind(-1) == Kind::Table => {
            let field = lua.push_field(-1, Name::Err).ok().and_then(|_| text_on_top(lua));
            field.unwrap_or_else(|| b"ERR unknown error".to_vec())
        }
        _ => [b"ERR ", &message(lua, raised)[..]].concat(),
    }
}

/// An error as `tostring` would show it.
pub fn message(lua: &mut Lua<'_>, raised: &Raised) -> Vec<u8> {
    match raised.cause() {
        Cause::Text(text) | Cause::Reply(text) => until_nul(text).to_vec(),
        Cause::OutOfMemory => b"not enough memory".to_vec(),
        Cause::OnStack => text_on_top(lua).unwrap_or_else(|| match lua.kind(-1) {
            Kind::Nil => b"nil".to_vec(),
            Kind::Boolean => lua.is_true(-1).to_string().into_bytes(),
            kind => format!("{}: {:#x}", kind.name(), lua.address(-1)).into_bytes(),
        }),
    }
}

fn text_on_top(lua: &mut Lua<'_>) -> Option<Vec<u8>> {
    Some(until_nul(shortened(lua.coerce_bytes(-1).ok()??)).to_vec())
}
