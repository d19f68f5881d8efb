//! The libraries that Redis adds to Lua. Redis's are C, and the source of most of its advisories.

mod bit;
mod json;
mod json_decode;
mod json_settings;
mod message_pack;
mod random;
mod shared;
mod structs;

use std::time::Duration;

use mlua::{Lua, Table};

pub use random::replace_random;

use crate::os::process::{UsageWho, cpu_time};

fn cpu_seconds() -> f64 {
    cpu_time(UsageWho::RUSAGE_SELF).iter().map(Duration::as_secs_f64).sum()
}

pub fn all(lua: &Lua) -> mlua::Result<Table> {
    lua.create_table_from([
        ("bit", bit::library(lua)?),
        ("cjson", json::library(lua)?),
        ("cmsgpack", message_pack::library(lua)?),
        ("os", lua.create_table_from([("clock", lua.create_function(|_, ()| Ok(cpu_seconds()))?)])?),
        ("struct", structs::library(lua)?),
    ])
}

/// Undoes the settings that the last script made.
pub fn reset(lua: &Lua) {
    lua.set_app_data(json_settings::Settings::default());
}
