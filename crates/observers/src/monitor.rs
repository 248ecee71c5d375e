//! MONITOR's lines.

use std::io::Write as _;

use darter_base::Endpoint;
use darter_resp::Reply;
use darter_store::DbIndex;

/// The frame for one command. `source` is its client's address, or `None` in a script.
pub fn monitor_line<'a>(
    now_us: i64,
    db: DbIndex,
    source: Option<&Endpoint>,
    request: impl Iterator<Item = &'a [u8]>,
) -> Reply {
    let source = match source {
        None => "lua".into(),
        Some(Endpoint::Unix(path)) => format!("unix:{}", path.display()),
        Some(remote) => remote.to_string(),
    };
    let (seconds, microseconds) = (now_us / 1_000_000, now_us % 1_000_000);
    let mut line = format!("{seconds}.{microseconds:06} [{} {source}]", db.0).into_bytes();
    request.for_each(|argument| quote(argument, &mut line));
    let mut frame = Reply::default();
    frame.status(line);
    frame
}

fn quote(argument: &[u8], line: &mut Vec<u8>) {
    line.extend(b" \"");
    for byte in argument {
        match byte {
            b'\\' | b'"' => line.extend([b'\\', *byte]),
            0x07 => line.extend(b"\\a"),
            0x08 => line.extend(b"\\b"),
            b' '..=b'~' => line.push(*byte),
            _ => write!(line, "{}", byte.escape_ascii()).expect("a vector takes any text"),
        }
    }
    line.push(b'"');
}
