//! Trimming the strings that become errors and names.

/// An error's text is copied several times on its way to the client, outside the memory limit.
const MAX_MESSAGE_BYTES: usize = 1 << 20;

/// The part of `bytes` that C code would see.
pub fn until_nul(bytes: &[u8]) -> &[u8] {
    memchr::memchr(0, bytes).map_or(bytes, |end| &bytes[..end])
}

/// The part of `bytes` that an error message may hold.
pub fn shortened(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.len().min(MAX_MESSAGE_BYTES)]
}

/// The part of `bytes` that an error reply holds.
pub fn error_text(bytes: &[u8]) -> &[u8] {
    trim_line_breaks(until_nul(shortened(bytes)))
}

pub fn trim_line_breaks(mut text: &[u8]) -> &[u8] {
    while let [b'\r' | b'\n', rest @ ..] | [rest @ .., b'\r' | b'\n'] = text {
        text = rest;
    }
    text
}
