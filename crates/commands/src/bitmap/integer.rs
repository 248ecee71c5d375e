//! An integer of any width at any bit of a string.

use darter_resp::number::parse_int;

/// What to do with a result that does not fit.
#[derive(Clone, Copy)]
pub enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

/// A type such as `i5` or `u63`. Its values all fit an `i64`.
#[derive(Clone, Copy)]
pub struct IntegerType {
    signed: bool,
    pub bits: u8,
}

impl IntegerType {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let (letter, bits) = text.split_first()?;
        match (letter, parse_int(bits)?) {
            (b'i', bits @ 1..=64) => Some(IntegerType { signed: true, bits: bits as u8 }),
            (b'u', bits @ 1..=63) => Some(IntegerType { signed: false, bits: bits as u8 }),
            _ => None,
        }
    }

    /// Bits beyond the end of `value` read as zeros.
    pub fn read(self, value: &[u8], offset: usize) -> i64 {
        self.wrap((window(value, offset) >> self.shift(offset)) as i128)
    }

    /// `value` must be long enough.
    pub fn write(self, value: &mut [u8], offset: usize, number: i64) {
        let flipped = (self.read(value, offset) ^ number) as u128 & ((1 << self.bits) - 1);
        let flipped = (flipped << self.shift(offset)).to_be_bytes();
        value[offset / 8..].iter_mut().zip(flipped).for_each(|(byte, flipped)| *byte ^= flipped);
    }

    /// What SET stores for `number`.
    pub fn assign(self, number: i64, overflow: Overflow) -> Option<i64> {
        // Redis measures the room below the maximum in 64 bits, so a number far enough below zero
        // counts as too high. For an unsigned type any negative number does.
        let (min, max) = self.range();
        let too_high = number < min && (!self.signed || max.checked_sub(number).is_none());
        self.fit(i128::from(number) + (i128::from(too_high) << 64), overflow)
    }

    /// What INCRBY stores.
    pub fn add(self, old: i64, increment: i64, overflow: Overflow) -> Option<i64> {
        self.fit(i128::from(old) + i128::from(increment), overflow)
    }

    fn fit(self, exact: i128, overflow: Overflow) -> Option<i64> {
        let (min, max) = self.range();
        match overflow {
            Overflow::Wrap => Some(self.wrap(exact)),
            Overflow::Saturate => Some(exact.clamp(min.into(), max.into()) as i64),
            Overflow::Fail => i64::try_from(exact).ok().filter(|it| (min..=max).contains(it)),
        }
    }

    fn range(self) -> (i64, i64) {
        let max = i64::MAX >> (63 + u8::from(self.signed) - self.bits);
        (if self.signed { !max } else { 0 }, max)
    }

    /// The value that the lowest bits of `exact` have.
    fn wrap(self, exact: i128) -> i64 {
        let unused = 64 - self.bits;
        let top = (exact as u64) << unused;
        if self.signed { top as i64 >> unused } else { (top >> unused) as i64 }
    }

    /// How many bits of its [`window`] come after the integer.
    fn shift(self, offset: usize) -> usize {
        128 - offset % 8 - usize::from(self.bits)
    }
}

/// The 16 bytes from the one that holds bit `offset`.
fn window(value: &[u8], offset: usize) -> u128 {
    let mut window = [0; 16];
    window.iter_mut().zip(value.iter().skip(offset / 8)).for_each(|(to, from)| *to = *from);
    u128::from_be_bytes(window)
}
