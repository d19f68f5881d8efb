//! `math.random` on POSIX's `rand48` generator, so that a seed gives the numbers that it does in Redis.

use std::cell::Cell;
use std::rc::Rc;

use mlua::{Lua, Table, Variadic};

use super::shared::fail;

const MULTIPLIER: u64 = 0x5_DEEC_E66D;
const INCREMENT: u64 = 11;
/// The low bits of the state after seeding.
const SEEDED: u64 = 0x330E;

pub fn replace_random(lua: &Lua) -> mlua::Result<()> {
    let math = lua.globals().get::<Table>("math")?;
    let state = Rc::new(Cell::new(fastrand::u64(..)));
    let seeded = state.clone();
    let seed = move |_: &Lua, seed: f64| {
        seeded.set(u64::from(seed as i64 as u32) << 16 | SEEDED);
        Ok(())
    };
    let random = move |_: &Lua, limits: Variadic<f64>| {
        state.set(state.get().wrapping_mul(MULTIPLIER).wrapping_add(INCREMENT) % (1 << 48));
        let fraction = f64::from((state.get() >> 17) as i32 % i32::MAX) / f64::from(i32::MAX);
        let (low, high) = match limits[..] {
            [] => return Ok(fraction),
            [high] => (1.0, high.trunc()),
            [low, high] => (low.trunc(), high.trunc()),
            _ => return fail("wrong number of arguments"),
        };
        if low <= high {
            Ok(low + (fraction * (high - low + 1.0)).floor())
        } else {
            fail(format_args!("bad argument #{} to 'random' (interval is empty)", limits.len()))
        }
    };
    math.set("randomseed", lua.create_function(seed)?)?;
    math.set("random", lua.create_function(random)?)
}
