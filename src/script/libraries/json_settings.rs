//! `cjson`'s settings, and the functions that change them.

use mlua::{Lua, MultiValue, Table, Value};

use super::shared::fail;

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

impl Default for Settings {
    fn default() -> Self {
        let encode_depth = [DEEPEST];
        let decode_depth = [DEEPEST];
        Self {
            sparse: [0, 2, 10],
            encode_depth,
            decode_depth,
            precision: [14],
            keep_buffer: [1],
            encode_invalid: [0],
            decode_invalid: [1],
        }
    }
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

pub fn settings(lua: &Lua) -> Settings {
    lua.app_data_ref::<Settings>().map(|settings| *settings).unwrap_or_default()
}

/// Takes the values that are given, and returns them all.
fn configure(lua: &Lua, field: Field, ranges: &[Bounds], given: MultiValue) -> mlua::Result<MultiValue> {
    let mut settings = settings(lua);
    let mut shown = MultiValue::new();
    for (index, (value, &(least, most))) in field(&mut settings).iter_mut().zip(ranges).enumerate() {
        *value = match given.get(index) {
            None | Some(Value::Nil) => *value,
            Some(&Value::Boolean(on)) => on.into(),
            Some(Value::String(word)) if *word == "on" || *word == "off" => (*word == "on").into(),
            Some(&Value::Integer(number)) if (least..=most).contains(&number) => number,
            Some(_) => {
                return fail(format!(
                    "bad argument #{} (expected integer between {least} and {most})",
                    index + 1
                ));
            }
        }
        .clamp(least, most);
        shown.push_back(if (least, most) == SWITCH {
            Value::Boolean(*value == 1)
        } else {
            Value::Integer(*value)
        });
    }
    lua.set_app_data(settings);
    Ok(shown)
}

pub fn add_setters(lua: &Lua, json: &Table) -> mlua::Result<()> {
    for (name, field, ranges) in SETTERS {
        json.set(name, lua.create_function(move |lua, given| configure(lua, field, ranges, given))?)?;
    }
    Ok(())
}
