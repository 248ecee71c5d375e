//! Builds a listpack, the only form in which a stream's entries can be written.

use darter_resp::number::parse_int;

use super::back_length;

const HEADER_BYTES: usize = size_of::<u32>() + size_of::<u16>();

pub struct Listpack {
    bytes: Vec<u8>,
    count: u16,
}

impl Listpack {
    pub fn new() -> Self {
        Listpack { bytes: vec![0; HEADER_BYTES], count: 0 }
    }

    pub fn count(&mut self, count: usize) {
        self.integer(count as i64);
    }

    pub fn integer(&mut self, value: i64) {
        let bytes = value.to_le_bytes();
        match value {
            0..0x80 => self.item(&bytes[..1], &[]),
            -0x1000..0x1000 => self.item(&[0xc0 | bytes[1] & 0x1f, bytes[0]], &[]),
            -0x8000..0x8000 => self.item(&[0xf1], &bytes[..2]),
            -0x80_0000..0x80_0000 => self.item(&[0xf2], &bytes[..3]),
            -0x8000_0000..0x8000_0000 => self.item(&[0xf3], &bytes[..4]),
            _ => self.item(&[0xf4], &bytes),
        }
    }

    pub fn text(&mut self, text: &[u8]) {
        let [a, b, c, d] = (text.len() as u32).to_le_bytes();
        match (parse_int(text), text.len()) {
            (Some(value), _) => self.integer(value),
            (_, ..0x40) => self.item(&[0x80 | a], text),
            (_, ..0x1000) => self.item(&[0xe0 | b, a], text),
            _ => self.item(&[0xf0, a, b, c, d], text),
        }
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.bytes.push(0xff);
        let size = self.bytes.len() as u32;
        self.bytes[..4].copy_from_slice(&size.to_le_bytes());
        self.bytes[4..HEADER_BYTES].copy_from_slice(&self.count.to_le_bytes());
        self.bytes
    }

    fn item(&mut self, head: &[u8], body: &[u8]) {
        self.bytes.extend_from_slice(head);
        self.bytes.extend_from_slice(body);
        self.bytes.extend(back_length(head.len() + body.len()));
        self.count = self.count.saturating_add(1);
    }
}
