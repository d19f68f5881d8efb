//! What several of the libraries need.

use crate::os::lua::{Lua, Table, Value};

/// Lua's stack for one function takes 8,000 values, and the rest is left to the script.
pub const MOST_RESULTS: usize = 7000;

pub fn table_of<'a, const N: usize>(lua: &'a Lua, fields: [(&str, Value); N]) -> Table<'a> {
    let table = lua.table();
    for (name, value) in fields {
        lua.set_field(table, name, value);
    }
    table
}

/// If every key of the table is a positive integer: how many there are, and the largest.
#[inline]
pub fn integer_keys(table: Table) -> Option<(usize, usize)> {
    let mut count = 0;
    let mut largest = 0;
    for (key, _) in table.pairs() {
        let index = key.as_integer().filter(|&index| index > 0)?;
        count += 1;
        largest = largest.max(index as usize);
    }
    Some((count, largest))
}
