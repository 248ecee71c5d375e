//! A field's name and value as one run of bytes: both lengths, then the name, then the value.
//!
//! The lengths are a byte each, or 255 and two `u32`s if either is too long for that.

const LONG: u8 = u8::MAX;
const LONG_HEADER: usize = 1 + 2 * size_of::<u32>();

/// Calls `write` with the pieces of a pair's encoding.
#[inline]
pub fn encode<R>(name: &[u8], value: &[u8], write: impl FnOnce([&[u8]; 3]) -> R) -> R {
    if name.len().max(value.len()) < LONG.into() {
        return write([&[name.len() as u8, value.len() as u8], name, value]);
    }
    let len = |text: &[u8]| u32::try_from(text.len()).expect("arguments are under 4 GB");
    let mut header = [LONG; LONG_HEADER];
    header[1..5].copy_from_slice(&len(name).to_le_bytes());
    header[5..].copy_from_slice(&len(value).to_le_bytes());
    write([&header, name, value])
}

/// The name and value at the front of `bytes`, and what follows them.
#[inline]
pub fn decode(bytes: &[u8]) -> (&[u8], &[u8], &[u8]) {
    let (name_len, value_len, rest) = match *bytes {
        [name, value, ref rest @ ..] if name != LONG => (name.into(), value.into(), rest),
        _ => {
            let lens = bytes[1..LONG_HEADER].as_chunks().0;
            (u32::from_le_bytes(lens[0]), u32::from_le_bytes(lens[1]), &bytes[LONG_HEADER..])
        }
    };
    let (name, rest) = rest.split_at(name_len as usize);
    let (value, rest) = rest.split_at(value_len as usize);
    (name, value, rest)
}
