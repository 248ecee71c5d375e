//! `math.random` on the generator of POSIX `lrand48`, so that a seed gives Redis's sequence.

use std::cell::Cell;

use crate::lua::{Fallible, Index, Lua, Native};

pub const FUNCTIONS: &[(&str, Native)] = &[("random", random), ("randomseed", randomseed)];

/// A 48-bit linear congruential generator.
#[derive(Default)]
pub struct Random(Cell<u64>);

impl Random {
    pub fn seed(&self, seed: u32) {
        self.0.set(u64::from(seed) << 16 | 0x330E);
    }

    /// The next number in `0.0..1.0`.
    fn fraction(&self) -> f64 {
        const MAX: u64 = i32::MAX as u64;
        let state = self.0.get().wrapping_mul(0x5_DEEC_E66D).wrapping_add(0xB) & ((1 << 48) - 1);
        self.0.set(state);
        ((state >> 17) % MAX) as f64 / MAX as f64
    }
}

fn random(lua: Lua<'_>) -> Fallible<Index> {
    let fraction = lua.run().random.fraction();
    let (low, high) = match lua.top() {
        0 => {
            lua.push_number(fraction);
            return Ok(1);
        }
        1 => (1, lua.check_int(1)?),
        2 => (lua.check_int(1)?, lua.check_int(2)?),
        _ => return Err(lua.error("wrong number of arguments")),
    };
    if low > high {
        return Err(lua.bad_argument(lua.top(), "interval is empty"));
    }
    let (low, high) = (f64::from(low), f64::from(high));
    lua.push_number((fraction * (high - low + 1.0)).floor() + low);
    Ok(1)
}

fn randomseed(lua: Lua<'_>) -> Fallible<Index> {
    lua.run().random.seed(lua.check_int(1)?.cast_unsigned());
    Ok(0)
}
