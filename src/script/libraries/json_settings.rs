//! `cjson`'s settings, and the functions that change them.

use std::cell::Cell;

use crate::os::lua::{Lua, Result, Table, Value, fail};

/// Nesting is recursion here, so the depth cannot be set past its default.
const DEEPEST: i64 = 1000;

/// Switches are 0 or 1.
#[derive(Clone, Copy)]
pub struct Settings {
    /// Whether a sparse array becomes an object, how sparse it may be, and the size that always may.
    pub sparse: [i64; 3],
    pub encode_depth: [i64; 1],
    pub decode_depth: [i64; 1],
    pub precision: [i64; 1],
    pub keep_buffer: [i64; 1],
    pub encode_invalid: [i64; 1],
    pub decode_invalid: [i64; 1],
}

const DEFAULTS: Settings = Settings {
    sparse: [0, 2, 10],
    encode_depth: [DEEPEST],
    decode_depth: [DEEPEST],
    precision: [14],
    keep_buffer: [1],
    encode_invalid: [0],
    decode_invalid: [1],
};

thread_local! {
    static SETTINGS: Cell<Settings> = const { Cell::new(DEFAULTS) };
}

type Field = fn(&mut Settings) -> &mut [i64];
/// The least and the most that a value may be.
type Bounds = (i64, i64);
const SWITCH: Bounds = (0, 1);
const ANY: Bounds = (0, i32::MAX as i64);

const SETTERS: [(&str, Field, &[Bounds]); 7] = [
    ("encode_sparse_array", |settings| &mut settings.sparse, &[SWITCH, ANY, ANY]),
    ("encode_max_depth", |settings| &mut settings.encode_depth, &[(1, DEEPEST)]),
    ("decode_max_depth", |settings| &mut settings.decode_depth, &[(1, DEEPEST)]),
    ("encode_number_precision", |settings| &mut settings.precision, &[(1, 14)]),
    ("encode_keep_buffer", |settings| &mut settings.keep_buffer, &[SWITCH]),
    ("encode_invalid_numbers", |settings| &mut settings.encode_invalid, &[SWITCH]),
    ("decode_invalid_numbers", |settings| &mut settings.decode_invalid, &[SWITCH]),
];

pub fn settings() -> Settings {
    SETTINGS.get()
}

/// Undoes the settings that the last script made.
#[inline]
pub fn reset() {
    SETTINGS.set(DEFAULTS);
}

/// Takes the values that are given, and returns them all.
fn configure(lua: &Lua, field: Field, ranges: &[Bounds]) -> Result<usize> {
    let mut settings = settings();
    for (index, (value, &(least, most))) in field(&mut settings).iter_mut().zip(ranges).enumerate() {
        let given = lua.get(index);
        *value = match (given, given.as_bytes(), given.as_integer()) {
            (Value::Nil, ..) => *value,
            (Value::Boolean(on), ..) => on.into(),
            (_, Some(word @ (b"on" | b"off")), _) => (word == b"on").into(),
            (.., Some(number)) if (least..=most).contains(&number) => number,
            _ => {
                return fail(format!(
                    "bad argument #{} (expected integer between {least} and {most})",
                    index + 1
                ));
            }
        }
        .clamp(least, most);
    }
    SETTINGS.set(settings);
    for (&value, &bounds) in field(&mut settings).iter().zip(ranges) {
        lua.push(if bounds == SWITCH { Value::Boolean(value == 1) } else { Value::Number(value as f64) });
    }
    Ok(ranges.len())
}

pub fn add_setters(lua: &Lua, json: Table) {
    for (name, field, ranges) in SETTERS {
        lua.set_field(json, name, lua.function(move |lua| configure(lua, field, ranges)));
    }
}
