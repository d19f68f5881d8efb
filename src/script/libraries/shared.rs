//! What several of the libraries need.

use mlua::{Table, Value};

/// If every key of the table is a positive integer: how many there are, and the largest.
pub fn integer_keys(table: &Table) -> mlua::Result<Option<(usize, usize)>> {
    let mut count = 0;
    let mut largest = 0;
    for pair in table.pairs::<Value, Value>() {
        let Some(index @ 1..) = pair?.0.as_integer() else { return Ok(None) };
        count += 1;
        largest = largest.max(index as usize);
    }
    Ok(Some((count, largest)))
}

pub fn fail<T>(message: impl std::fmt::Display) -> mlua::Result<T> {
    Err(mlua::Error::runtime(message))
}
