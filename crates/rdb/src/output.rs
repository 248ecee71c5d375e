//! Writes lengths and strings, the counterpart of `source.rs`.

use darter_resp::number::parse_int;

use crate::format::{Format, length, opcode};
use crate::lzf::Compressor;

/// A string of at max this many bytes has too little to gain from compression.
const MAX_UNCOMPRESSED_BYTES: usize = 20;

/// The bytes that compression has to save, to pay for the extra lengths.
const MIN_SAVED_BYTES: usize = 4;

/// The `rdbcompression` setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    On,
    Off,
}

pub struct Output {
    pub bytes: Vec<u8>,
    pub format: Format,
    /// The compressor, and a buffer for what it makes.
    compressor: Option<(Compressor, Vec<u8>)>,
}

impl Output {
    pub fn new(format: Format, compression: Compression) -> Self {
        let compressor =
            (compression == Compression::On).then(|| (Compressor::default(), Vec::new()));
        Output { bytes: Vec::new(), format, compressor }
    }

    /// The source code of a function library.
    pub fn function(&mut self, source: &[u8]) {
        self.bytes.push(opcode::FUNCTION);
        self.string(source);
    }

    pub fn string(&mut self, text: &[u8]) {
        if text.len() <= MAX_UNCOMPRESSED_BYTES {
            if let Some(Ok(value)) = parse_int(text).map(i32::try_from) {
                return self.integer(value);
            }
        } else if let Some((compressor, packed)) = &mut self.compressor {
            packed.clear();
            compressor.compress(text, packed);
            if packed.len() + MIN_SAVED_BYTES <= text.len() {
                self.bytes.push(length::LZF);
                put_length(&mut self.bytes, packed.len() as u64);
                put_length(&mut self.bytes, text.len() as u64);
                return self.bytes.extend_from_slice(packed);
            }
        }
        self.count(text.len());
        self.bytes.extend_from_slice(text);
    }

    fn integer(&mut self, value: i32) {
        let (prefix, width) = match value {
            -0x80..0x80 => (length::INT_8, 1),
            -0x8000..0x8000 => (length::INT_16, 2),
            _ => (length::INT_32, 4),
        };
        self.bytes.push(prefix);
        self.bytes.extend_from_slice(&value.to_le_bytes()[..width]);
    }

    pub fn milliseconds(&mut self, time: i64) {
        self.bytes.extend(time.to_le_bytes());
    }

    pub fn count(&mut self, count: usize) {
        self.length(count as u64);
    }

    pub fn length(&mut self, length: u64) {
        put_length(&mut self.bytes, length);
    }
}

fn put_length(out: &mut Vec<u8>, length: u64) {
    let bytes = length.to_be_bytes();
    match length {
        ..0x40 => out.push(bytes[7]),
        0x40..0x4000 => out.extend([length::BITS_14 | bytes[6], bytes[7]]),
        0x4000..=0xffff_ffff => out.extend([length::BITS_32].iter().chain(&bytes[4..])),
        _ => out.extend([length::BITS_64].iter().chain(&bytes)),
    }
}
