//! The libraries that Redis adds to Lua. Redis's are C, and the source of most of its advisories.

mod bit;
mod buffer;
mod json;
mod json_decode;
mod json_number;
mod json_settings;
mod message_pack;
mod random;
mod shared;
mod structs;

use std::time::Duration;

pub use json_settings::reset;
pub use random::replace_random;

use crate::os::lua::{Lua, Table, Value};
use crate::os::process::{UsageWho, cpu_time};

fn cpu_seconds() -> f64 {
    cpu_time(UsageWho::RUSAGE_SELF).iter().map(Duration::as_secs_f64).sum()
}

pub fn all(lua: &Lua) -> Table<'_> {
    let clock = lua.function(|lua| lua.give(Value::Number(cpu_seconds())));
    shared::table_of(
        lua,
        [
            ("bit", Value::Table(bit::library(lua))),
            ("cjson", Value::Table(json::library(lua))),
            ("cmsgpack", Value::Table(message_pack::library(lua))),
            ("os", lua.record("clock", clock)),
            ("struct", Value::Table(structs::library(lua))),
        ],
    )
}
