//! Numbers as Redis reads and writes them.

use std::ops::Deref;

use rustc_apfloat::Float;
use rustc_apfloat::ieee::Double;

use crate::grisu::{self, Decimal};

/// Parses the one canonical spelling of an integer: no `+`, spaces, leading zeros or `-0`.
#[inline]
pub fn parse_int(text: &[u8]) -> Option<i64> {
    let magnitude = |digits: &[u8]| {
        digits.iter().try_fold(0u64, |sum, byte| {
            let digit = byte.checked_sub(b'0').filter(|digit| *digit < 10)?;
            sum.checked_mul(10)?.checked_add(digit.into())
        })
    };
    match text {
        b"0" => Some(0),
        [b'1'..=b'9', ..] => magnitude(text)?.try_into().ok(),
        [b'-', b'1'..=b'9', ..] => 0i64.checked_sub_unsigned(magnitude(&text[1..])?),
        _ => None,
    }
}

/// The longest float that takes the slow path, in bytes, so that one cannot stall a core.
const MAX_FLOAT_BYTES: usize = 8 * 1024;

/// Parses a double, as [`parse_float`] does but quickly.
pub fn parse_double(text: &[u8]) -> Option<f64> {
    let Ok(value) = str::from_utf8(text).ok()?.parse::<f64>() else {
        return parse_float(text).map(|value: Double| f64::from_bits(value.to_bits() as u64));
    };
    let mantissa = || text.iter().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'));
    let overflowed = value.is_infinite() && mantissa().any(u8::is_ascii_digit);
    let underflowed = value == 0.0 && mantissa().any(|byte| matches!(byte, b'1'..=b'9'));
    (!value.is_nan() && !overflowed && !underflowed).then_some(value)
}

/// Parses a float of any precision in C's decimal or hexadecimal notation. Infinities are spelled
/// out; NaN, overflow and underflow are refused.
pub fn parse_float<F: Float>(text: &[u8]) -> Option<F> {
    if text.len() > MAX_FLOAT_BYTES {
        return None;
    }
    let text = str::from_utf8(text).ok()?.to_ascii_lowercase();
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(&text);
    let signed = |value: F| if text.starts_with('-') { -value } else { value };
    let (prefix, rest, radix, marker) = match unsigned.strip_prefix("0x") {
        Some(rest) => ("0x", rest, 16, 'p'),
        None if matches!(unsigned, "inf" | "infinity") => return Some(signed(F::INFINITY)),
        None => ("", unsigned, 10, 'e'),
    };
    let (mantissa, exponent) = rest.split_once(marker).unwrap_or((rest, "0"));
    let power = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
    let are_digits =
        |text: &str, radix| !text.is_empty() && text.chars().all(|c| c.is_digit(radix));
    if !are_digits(&mantissa.replacen('.', "", 1), radix) || !are_digits(power, 10) {
        return None;
    }
    if mantissa.trim_matches(['0', '.']).is_empty() {
        return Some(signed(F::ZERO));
    }
    let exponent: i16 = exponent.parse().ok()?;
    let value: F = format!("{prefix}{mantissa}{marker}{exponent}").parse().ok()?;
    value.is_finite_non_zero().then(|| signed(value))
}

/// A number's text, on the stack.
#[derive(Clone, Copy)]
pub struct Digits {
    bytes: [u8; 39],
    len: u8,
}

impl Digits {
    const EMPTY: Digits = Digits { bytes: [0; 39], len: 0 };

    #[inline]
    pub fn int(value: impl itoa::Integer) -> Self {
        Self::EMPTY.append(itoa::Buffer::new().format(value).as_bytes())
    }

    /// Text that reads back as `value`, with the digits and the layout that Redis gives it.
    pub fn double(value: f64) -> Self {
        const MAX_PLAIN_INTEGER: f64 = (i64::MAX / 2) as f64;
        let sign = Self::EMPTY.append(if value.is_sign_negative() { b"-" } else { b"" });
        match value.abs() {
            size if size.is_nan() => Self::EMPTY.append(b"nan"),
            f64::INFINITY => sign.append(b"inf"),
            size if size <= MAX_PLAIN_INTEGER && size == size as i64 as f64 => {
                sign.append(&Self::int(size as i64))
            }
            size => sign.append_fraction(size),
        }
    }

    fn append_fraction(self, size: f64) -> Self {
        let Decimal { digits, scale } = grisu::decimal(size);
        let (digits, scale) = (Self::int(digits), i64::from(scale));
        let count = digits.len() as i64;
        let exponent = scale + count - 1;
        let zeros = |count: i64| &b"00000000"[..count as usize];
        if scale >= 0 && exponent < count + 7 {
            self.append(&digits).append(zeros(scale))
        } else if scale < 0 && (scale > -7 || exponent.abs() < 4) {
            if exponent < 0 {
                return self.append(b"0.").append(zeros(-exponent - 1)).append(&digits);
            }
            let (whole, fraction) = digits.split_at(exponent as usize + 1);
            self.append(whole).append(b".").append(fraction)
        } else {
            let (first, rest) = digits.split_at(1);
            let mantissa =
                self.append(first).append(if count > 1 { b"." } else { b"" }).append(rest);
            mantissa.append(if exponent < 0 { b"e" } else { b"e+" }).append(&Self::int(exponent))
        }
    }

    #[inline]
    fn append(mut self, text: &[u8]) -> Self {
        self.bytes[usize::from(self.len)..][..text.len()].copy_from_slice(text);
        self.len += text.len() as u8;
        self
    }
}

impl Deref for Digits {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

impl AsRef<[u8]> for Digits {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_have_one_spelling() {
        for value in [0, 7, -7, i64::MAX, i64::MIN] {
            assert_eq!(parse_int(&Digits::int(value)), Some(value));
        }
        for text in ["", "-", "-0", "+1", "01", " 1", "1 ", "1.0", "9223372036854775808"] {
            assert_eq!(parse_int(text.as_bytes()), None, "{text:?}");
        }
    }

    #[test]
    fn doubles_print_as_in_redis_and_read_back() {
        for text in [
            "0",
            "-0",
            "3",
            "-1.5",
            "0.001",
            "0.000001",
            "1e-7",
            "1234.5678",
            "1e+20",
            "1.5e+300",
            "inf",
            "-inf",
            "4611686018427387904",
            "12345678901234567000",
            "1.23456789e-5",
            "13.400340378284454",
            "38.100647165637064",
            "0.33747822046279907",
            "5e-324",
            "1.7976931348623157e+308",
        ] {
            let value = parse_double(text.as_bytes()).unwrap();
            assert_eq!(str::from_utf8(&Digits::double(value)), Ok(text));
        }
        for text in ["", "nan", " 1", "1e999", "1e-999", "1x"] {
            assert_eq!(parse_double(text.as_bytes()), None, "{text:?}");
        }
    }

    #[test]
    fn doubles_of_every_magnitude_read_back() {
        for bits in (1..f64::INFINITY.to_bits()).step_by(0x0001_2345_6789_abcd) {
            for value in [bits, bits >> 52 << 52].map(f64::from_bits) {
                assert_eq!(parse_double(&Digits::double(value)), Some(value));
            }
        }
    }

    #[test]
    fn doubles_may_be_hexadecimal() {
        for (text, value) in [("0x10", 16.0), ("-0X1.8P+1", -3.0), ("0x1p-1074", 5e-324)] {
            assert_eq!(parse_double(text.as_bytes()), Some(value), "{text}");
        }
        for text in ["0x", "0x.", "0x1p", "0x-1", "0x1.2.3", "0x1p1024", "0x1p-1080", "+-0x1"] {
            assert_eq!(parse_double(text.as_bytes()), None, "{text}");
        }
        let padded = |len: usize| format!("0x{}1", "0".repeat(len - 3));
        assert_eq!(parse_double(padded(MAX_FLOAT_BYTES).as_bytes()), Some(1.0));
        assert_eq!(parse_double(padded(MAX_FLOAT_BYTES + 1).as_bytes()), None);
    }
}
