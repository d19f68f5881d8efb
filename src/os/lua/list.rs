//! Builds a table from its first item on.
#![allow(unsafe_code)]

use std::ffi::c_int;

use super::context::Lua;
use super::ffi;
use super::value::{Table, Value};

/// Lua keeps no more than this in a table's array.
const LARGEST_ARRAY: usize = 1 << 26;

pub struct List<'a> {
    lua: &'a Lua,
    table: Table<'a>,
    len: usize,
    /// Every item so far is in the array.
    is_dense: bool,
}

impl<'a> List<'a> {
    /// With a capacity of 0 the table ends as Lua would have grown it, which decides its length if it has holes.
    #[inline]
    pub fn new(lua: &'a Lua, capacity: usize) -> Self {
        // SAFETY: the collector does not run.
        let table =
            unsafe { Table::new(ffi::aofd_table(lua.state, capacity.min(LARGEST_ARRAY) as c_int, 0)) };
        Self { lua, table, len: 0, is_dense: true }
    }

    #[inline(always)]
    pub fn push(&mut self, value: Value) {
        self.len += 1;
        self.is_dense &= !value.is_nil() && self.len <= LARGEST_ARRAY;
        if !self.is_dense {
            return self.lua.set(self.table, Value::Number(self.len as f64), value);
        }
        // SAFETY: the array is made large enough. The collector has not seen the table, so it need not be told.
        unsafe {
            if self.len > self.table.array_len() {
                ffi::aofd_grow_array(self.lua.state, self.table.0, self.len.next_power_of_two() as c_int);
            }
            (*self.table.0).array.add(self.len - 1).write(value.tagged());
        }
    }

    #[inline]
    pub fn finish(self) -> Value<'a> {
        Value::Table(self.table)
    }
}
