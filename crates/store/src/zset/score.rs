//! A score as an item: an integer if it is whole, and else its big-endian bytes without the
//! trailing zeros.

use crate::Item;

pub enum Encoded {
    Whole(i64),
    Bytes([u8; 8], usize),
}

impl Encoded {
    #[inline]
    pub fn new(score: f64) -> Encoded {
        if (score as i64 as f64).to_bits() == score.to_bits() {
            return Encoded::Whole(score as i64);
        }
        let zeros = score.to_bits().trailing_zeros() as usize / 8;
        Encoded::Bytes(score.to_be_bytes(), size_of::<f64>() - zeros)
    }

    #[inline]
    pub fn item(&self) -> Item<'_> {
        match self {
            Encoded::Whole(whole) => Item::Integer(*whole),
            Encoded::Bytes(bytes, len) => Item::Text(&bytes[..*len]),
        }
    }
}

#[inline(always)]
pub fn decode(score: Item) -> f64 {
    match score {
        Item::Integer(whole) => whole as f64,
        Item::Text(bytes) if let Ok(all) = bytes.try_into() => f64::from_be_bytes(all),
        Item::Text(bytes) => f64::from_bits(
            bytes.iter().rev().fold(0, |bits, byte| bits >> 8 | u64::from(*byte) << 56),
        ),
    }
}
