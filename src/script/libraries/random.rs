//! `math.random` on POSIX's `rand48` generator, so that a seed gives the numbers that it does in Redis.

use std::cell::Cell;
use std::rc::Rc;

use crate::os::lua::{Error, Lua, Table, Value, fail};

const MULTIPLIER: u64 = 0x5_DEEC_E66D;
const INCREMENT: u64 = 11;
/// The low bits of the state after seeding.
const SEEDED: u64 = 0x330E;

pub fn replace_random(lua: &Lua, math: Table) {
    let state = Rc::new(Cell::new(fastrand::u64(..)));
    let seeded = state.clone();
    let seed = move |lua: &mut Lua| {
        seeded.set(u64::from(lua.number_at(0)? as i64 as u32) << 16 | SEEDED);
        Ok(0)
    };
    let random = move |lua: &mut Lua| {
        state.set(state.get().wrapping_mul(MULTIPLIER).wrapping_add(INCREMENT) % (1 << 48));
        let fraction = f64::from((state.get() >> 17) as i32 % i32::MAX) / f64::from(i32::MAX);
        let (low, high) = match lua.len() {
            0 => return lua.give(Value::Number(fraction)),
            1 => (1.0, lua.number_at(0)?.trunc()),
            2 => (lua.number_at(0)?.trunc(), lua.number_at(1)?.trunc()),
            _ => return fail("wrong number of arguments"),
        };
        if low <= high {
            lua.give(Value::Number(low + (fraction * (high - low + 1.0)).floor()))
        } else {
            Err(Error::argument(lua.len() - 1, "interval is empty"))
        }
    };
    lua.set_field(math, "randomseed", lua.function(seed));
    lua.set_field(math, "random", lua.function(random));
}
