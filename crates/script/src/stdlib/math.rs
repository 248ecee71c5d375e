//! `math.random` and `math.randomseed`, on the generator that Redis uses.

use crate::lua::{Fallible, Index, Lua, Native};

pub const FUNCTIONS: &[(&str, Native)] = &[("random", random), ("randomseed", randomseed)];

fn random(lua: &mut Lua<'_>) -> Fallible<Index> {
    let fraction = lua.run().random.fraction();
    let (low, high) = match lua.top() {
        0 => return lua.push_number(fraction).map(|()| 1),
        1 => (1, lua.check_int(1)?),
        2 => (lua.check_int(1)?, lua.check_int(2)?),
        _ => return Err(lua.error("wrong number of arguments")),
    };
    if low > high {
        return Err(lua.bad_argument(lua.top(), "interval is empty"));
    }
    let (low, high) = (f64::from(low), f64::from(high));
    lua.push_number((fraction * (high - low + 1.0)).floor() + low).map(|()| 1)
}

fn randomseed(lua: &mut Lua<'_>) -> Fallible<Index> {
    lua.run().random.seed(lua.check_int(1)?.cast_unsigned());
    Ok(0)
}
