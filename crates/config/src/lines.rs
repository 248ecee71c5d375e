//! The text of a configuration file: its encoding, its lines and their words.

use std::io::Write;

/// A setting's name, then its arguments.
pub(crate) type Words = Vec<Vec<u8>>;

/// The file's lines, however the editor marked its encoding and ended them. Bytes are otherwise
/// left alone, so comments and passwords may be in any code page.
pub fn split(file: &[u8]) -> Vec<Vec<u8>> {
    let text = match file {
        [0xEF, 0xBB, 0xBF, rest @ ..] => rest.to_vec(),
        [0xFF, 0xFE, rest @ ..] => from_utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => from_utf16(rest, u16::from_be_bytes),
        _ => file.to_vec(),
    };
    text.split_inclusive(|&byte| byte == b'\n')
        .map(|line| line.strip_suffix(b"\n").unwrap_or(line))
        .map(|line| line.strip_suffix(b"\r").unwrap_or(line))
        .flat_map(|line| line.split(|&byte| byte == b'\r'))
        .map(Vec::from)
        .collect()
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Vec<u8> {
    let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
    String::from_utf16_lossy(&units).into()
}

/// A line's words: none for a blank line or a comment, and `None` if its quotes do not balance.
pub(crate) fn words(line: &[u8]) -> Option<Words> {
    match line.trim_ascii() {
        [] | [b'#', ..] => Some(Vec::new()),
        line => Some(darter_resp::split_words(line)?.args().map(Vec::from).collect()),
    }
}

/// The line that `words` reads back as this name and these arguments.
pub(crate) fn join<'a>(name: &str, arguments: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
    let needs_escape = |byte: &u8| !matches!(byte, b' '..=b'~') || b"\"'\\".contains(byte);
    let mut line = Vec::from(name);
    for word in arguments {
        line.push(b' ');
        if !word.is_empty() && !word.contains(&b' ') && !word.iter().any(needs_escape) {
            line.extend(word);
            continue;
        }
        line.push(b'"');
        for byte in word {
            if needs_escape(byte) {
                write!(line, "\\x{byte:02x}").expect("a Vec accepts every write");
            } else {
                line.push(*byte);
            }
        }
        line.push(b'"');
    }
    line
}
