//! The 80-bit floats in which Redis adds for INCRBYFLOAT and HINCRBYFLOAT.
//!
//! Their three extra digits are why 0.1 plus 0.2 is 0.3 there. They are emulated, so the result is
//! the same on every processor.

use darter_resp::number::parse_float;
use rustc_apfloat::Float;
use rustc_apfloat::ieee::X87DoubleExtended;

/// The longest text that Redis reads as a long double, in bytes. It has room for the largest one.
const MAX_TEXT_BYTES: usize = 5 * 1024 - 1;

/// Digits written after the point, before trailing zeros are dropped.
const DECIMALS: usize = 17;
const SCALE: u128 = 10u128.pow(DECIMALS as u32);

#[derive(Clone, Copy, Debug)]
pub struct LongDouble(X87DoubleExtended);

impl LongDouble {
    pub const ZERO: Self = LongDouble(X87DoubleExtended::ZERO);

    /// Infinities are spelled out; NaN, overflow and underflow are refused.
    pub fn parse(text: &[u8]) -> Option<Self> {
        if text.len() > MAX_TEXT_BYTES { None } else { parse_float(text).map(LongDouble) }
    }

    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// `None` unless the sum is finite.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        Some(LongDouble((self.0 + other.0).value)).filter(|sum| sum.is_finite())
    }

    /// A finite value in plain decimal, with neither an exponent nor trailing zeros.
    pub fn to_text(self) -> Vec<u8> {
        // The magnitude is `significand` times two to the power of `exponent`.
        let bits = self.0.abs().to_bits();
        let (significand, exponent) = (bits as u64, (bits >> 64) as i32 - 16383 - 63);
        let magnitude = match u32::try_from(exponent) {
            Ok(shift) => shifted_left(significand, shift),
            Err(_) => shifted_right(significand, exponent.unsigned_abs()),
        };
        let sign = if self.0.is_negative() && magnitude != "0" { "-" } else { "" };
        [sign, &magnitude].concat().into_bytes()
    }
}

/// Every digit of `significand` times two to the power of `shift`.
fn shifted_left(significand: u64, mut shift: u32) -> String {
    // Digits in base `SCALE`, least significant first. The carry into the first is the number.
    let mut groups = Vec::new();
    let (mut carry, mut step) = (u128::from(significand), 0);
    loop {
        for group in &mut groups {
            carry += *group << step;
            (*group, carry) = (carry % SCALE, carry / SCALE);
        }
        while carry > 0 {
            groups.push(carry % SCALE);
            carry /= SCALE;
        }
        step = shift.min(u64::BITS);
        shift -= step;
        if step == 0 {
            let text: String = groups.iter().rev().map(|it| format!("{it:0DECIMALS$}")).collect();
            return text.trim_start_matches('0').into();
        }
    }
}

/// `significand` over two to the power of `shift`, with a tie rounded to an even last digit.
fn shifted_right(significand: u64, shift: u32) -> String {
    // `exact` is below 2^121, so any longer shift also gives zero.
    let (exact, shift) = (u128::from(significand) * SCALE, shift.min(u128::BITS - 1));
    let rounded = (exact + (1 << (shift - 1)) - 1 + (exact >> shift & 1)) >> shift;
    let text = format!("{}.{:0DECIMALS$}", rounded / SCALE, rounded % SCALE);
    text.trim_end_matches('0').trim_end_matches('.').into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(a: &str, b: &str) -> Option<String> {
        let sum = LongDouble::parse(a.as_bytes())?.checked_add(LongDouble::parse(b.as_bytes())?)?;
        String::from_utf8(sum.to_text()).ok()
    }

    #[test]
    fn sums_are_those_of_redis() {
        for (a, b, expected) in [
            ("0.1", "0.2", "0.3"),
            ("5.0e3", "-2E2", "4800"),
            ("1000", "1.8", "1001.79999999999999999"),
            ("0x10", "0x.8p1", "17"),
            ("-1e-30", "1e-4940", "0"),
            ("-0x1p-18", "0", "-0.00000381469726562"),
            ("0x3p-18", "0", "0.00001144409179688"),
            ("18446744073709551615", "0", "18446744073709551615"),
            ("1e30", "1", "1000000000000000000024696061952"),
        ] {
            assert_eq!(sum(a, b).as_deref(), Some(expected), "{a} + {b}");
        }
    }

    #[test]
    fn the_range_and_the_text_are_bounded() {
        let largest = sum("1.1e4932", "0").unwrap();
        assert_eq!(sum(&largest, "0").as_ref(), Some(&largest));
        assert_eq!(sum(&largest, &largest), None);
        for text in ["inf", "nan", "1e4933", "1e-5000", "1e99999999999999999999", "1e", ".", " 1"] {
            assert_eq!(sum(text, "0"), None, "{text}");
        }
        assert_eq!(sum(&"0".repeat(MAX_TEXT_BYTES), "1").as_deref(), Some("1"));
        assert_eq!(sum(&"0".repeat(MAX_TEXT_BYTES + 1), "1"), None);
    }
}
