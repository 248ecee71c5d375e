//! The decimal digits of a double, by Loitsch's Grisu2.
//!
//! They always read back exactly, but about one time in a thousand are not the shortest that do.
//! Redis prints doubles this way, so any better method would give different text.

use std::sync::LazyLock;

use rustc_apfloat::Float;
use rustc_apfloat::ieee::X87DoubleExtended;

/// A scaled value has at most this many fraction bits, so that ten times the fraction fits.
const MAX_FRACTION_BITS: i32 = 60;

/// `digits` times ten to the power of `scale`.
#[derive(Clone, Copy)]
pub struct Decimal {
    pub digits: u64,
    pub scale: i32,
}

/// Ten to the power of `decimal`, rounded to `mantissa` times two to the power of `binary`.
struct Power {
    decimal: i32,
    mantissa: u64,
    binary: i32,
}

/// Every eighth power of ten. An x87 float has just the 64 bits of mantissa that they need.
static POWERS: LazyLock<Vec<Power>> = LazyLock::new(|| {
    const BIAS: i32 = 16383 + 63;
    let power = |decimal| {
        let bits = format!("1e{decimal}").parse::<X87DoubleExtended>().expect("a float").to_bits();
        Power { decimal, mantissa: bits as u64, binary: (bits >> 64) as i32 - BIAS }
    };
    (-348..=340).step_by(8).map(power).collect()
});

/// `value` must be finite and above zero.
pub fn decimal(value: f64) -> Decimal {
    const HIDDEN_BIT: u64 = 1 << 52;
    let (biased, fraction) = ((value.to_bits() >> 52) as i32, value.to_bits() % HIDDEN_BIT);
    let mantissa = if biased == 0 { fraction } else { fraction | HIDDEN_BIT };
    let shift = mantissa.leading_zeros();
    let (middle, exponent) = (mantissa << shift, biased.max(1) - 1075 - shift as i32);
    // Whatever lies within half a step reads back as `value`. Steps halve below a power of two.
    let half_step = 1 << (shift - 1);
    let (lower, upper) = (middle - (half_step >> u32::from(fraction == 0)), middle + half_step);

    let fraction_bits = |power: &Power| -(exponent + power.binary + 64);
    let power = &POWERS[POWERS.partition_point(|power| fraction_bits(power) > MAX_FRACTION_BITS)];
    let scaled = |it: u64| ((u128::from(it) * u128::from(power.mantissa) + (1 << 63)) >> 64) as u64;
    // Each product may be off by one, so the interval is narrowed by as much.
    let (lower, middle, upper) = (scaled(lower) + 1, scaled(middle), scaled(upper) - 1);
    let Decimal { digits, scale } = shortest([lower, middle, upper], fraction_bits(power));
    Decimal { digits, scale: scale - power.decimal }
}

/// The decimal with the fewest digits between two fixed-point numbers, and of those the one
/// nearest to `middle`.
fn shortest([lower, middle, upper]: [u64; 3], fraction_bits: i32) -> Decimal {
    let (mut width, mut to_middle) = (upper - lower, upper - middle);
    // Throughout, `upper` is `digits` units and `rest` more.
    let (mut digits, mut scale, mut unit) = (upper >> fraction_bits, 0, 1u64 << fraction_bits);
    let mut rest = upper % unit;
    if rest <= width {
        while digits >= 10 && rest + digits % 10 * unit <= width {
            rest += digits % 10 * unit;
            (digits, scale, unit) = (digits / 10, scale + 1, unit * 10);
        }
    } else {
        while rest >= width {
            digits = digits * 10 + ((rest * 10) >> fraction_bits);
            (rest, scale) = ((rest * 10) & (unit - 1), scale - 1);
            (width, to_middle) = (width * 10, to_middle * 10);
        }
    }
    while width - rest >= unit && (rest + unit).abs_diff(to_middle) < rest.abs_diff(to_middle) {
        (digits, rest) = (digits - 1, rest + unit);
    }
    Decimal { digits, scale }
}
