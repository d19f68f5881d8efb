//! `cjson`, and its encoding.

use std::io::Write;

use mlua::{Lua, LuaString, MultiValue, Table, Value};

use super::json_decode;
use super::json_settings::{Settings, add_setters, settings};
use super::shared::{fail, integer_keys};
use crate::resp::number::Digits;
use crate::script::values::{check_size, number_in};

pub fn library(lua: &Lua) -> mlua::Result<Table> {
    let json = lua.create_table_from([("null", Value::NULL)])?;
    json.set("encode", lua.create_function(encode)?)?;
    json.set("decode", lua.create_function(json_decode::decode)?)?;
    add_setters(lua, &json)?;
    Ok(json)
}

fn encode(lua: &Lua, arguments: MultiValue) -> mlua::Result<LuaString> {
    if arguments.len() != 1 {
        return fail("bad argument #1 to 'encode' (expected 1 argument)");
    }
    let mut encoder = Encoder { lua, settings: settings(lua), out: Vec::with_capacity(256) };
    encoder.value(&arguments[0], 0)?;
    lua.create_string(encoder.out)
}

struct Encoder<'a> {
    lua: &'a Lua,
    settings: Settings,
    out: Vec<u8>,
}

impl Encoder<'_> {
    fn value(&mut self, value: &Value, depth: i64) -> mlua::Result<()> {
        check_size(self.lua, self.out.len())?;
        match (value, number_in(value)) {
            (_, Some(number)) => self.number(number)?,
            (Value::String(text), _) => self.string(&text.as_bytes()),
            (Value::Boolean(truth), _) => write!(self.out, "{truth}")?,
            (Value::Table(table), _) => self.table(table, depth + 1)?,
            _ if value.is_nil() || value.is_null() => self.out.extend(b"null"),
            _ => return fail(format!("Cannot serialise {}: type not supported", value.type_name())),
        }
        Ok(())
    }

    /// As C's `%.14g`.
    fn number(&mut self, number: f64) -> mlua::Result<()> {
        if !number.is_finite() && self.settings.encode_invalid == [0] {
            return fail("Cannot serialise number: must not be NaN or Inf");
        }
        let decimals = self.settings.precision[0] as i32 - 1;
        let whole = number as i64;
        if (whole as f64).to_bits() == number.to_bits()
            && whole.unsigned_abs() < 10u64.pow(decimals as u32 + 1)
        {
            self.out.extend_from_slice(&Digits::integer(whole));
            return Ok(());
        }
        let scientific = format!("{number:.*e}", decimals as usize);
        let trimmed = |text: &str| {
            if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text }
                .to_owned()
        };
        let text = match scientific
            .split_once('e')
            .and_then(|(digits, exponent)| Some((digits, exponent.parse::<i32>().ok()?)))
        {
            Some((_, exponent)) if (-4..=decimals).contains(&exponent) => {
                trimmed(&format!("{number:.*}", (decimals - exponent) as usize))
            }
            Some((digits, exponent)) => format!("{}e{exponent:+03}", trimmed(digits)),
            None => scientific.to_lowercase(),
        };
        self.out.extend(text.bytes());
        Ok(())
    }

    fn string(&mut self, text: &[u8]) {
        self.out.push(b'"');
        let mut rest = text;
        while let Some(at) =
            rest.iter().position(|byte| byte.is_ascii_control() || matches!(byte, b'"' | b'\\' | b'/'))
        {
            self.out.extend_from_slice(&rest[..at]);
            match json_decode::ESCAPES.iter().find(|escape| escape.1 == rest[at]) {
                Some(&(letter, _)) => self.out.extend([b'\\', letter]),
                None => _ = write!(self.out, "\\u{:04x}", rest[at]),
            }
            rest = &rest[at + 1..];
        }
        self.out.extend_from_slice(rest);
        self.out.push(b'"');
    }

    fn table(&mut self, table: &Table, depth: i64) -> mlua::Result<()> {
        if depth > self.settings.encode_depth[0] {
            return fail(format!("Cannot serialise, excessive nesting ({depth})"));
        }
        let [convert, ratio, safe] = self.settings.sparse.map(|value| value as usize);
        let is_sparse = |count: usize, largest: usize| ratio > 0 && largest > count * ratio && largest > safe;
        let array_len = match integer_keys(table)? {
            Some((count, largest)) if !is_sparse(count, largest) => largest,
            Some(_) if convert == 0 => return fail("Cannot serialise table: excessively sparse array"),
            _ => 0,
        };
        let [open, close] = if array_len > 0 { *b"[]" } else { *b"{}" };
        self.out.push(open);
        if array_len > 0 {
            for index in 1..=array_len {
                self.value(&table.raw_get(index)?, depth)?;
                self.out.push(b',');
            }
        } else if depth > 50 {
            // The quicker `for_each` nests a call in Lua, which allows only 200.
            for pair in table.pairs::<Value, Value>() {
                let (key, value) = pair?;
                self.member(&key, &value, depth)?;
            }
        } else {
            table.for_each(|key: Value, value: Value| self.member(&key, &value, depth))?;
        }
        self.out.pop_if(|last| *last == b',');
        self.out.push(close);
        Ok(())
    }

    fn member(&mut self, key: &Value, value: &Value, depth: i64) -> mlua::Result<()> {
        match (key, number_in(key)) {
            (Value::String(name), _) => self.string(&name.as_bytes()),
            (_, Some(number)) => {
                self.out.push(b'"');
                self.number(number)?;
                self.out.push(b'"');
            }
            _ => {
                return fail(format!(
                    "Cannot serialise {}: table key must be a number or string",
                    key.type_name()
                ));
            }
        }
        self.out.push(b':');
        self.value(value, depth)?;
        self.out.push(b',');
        Ok(())
    }
}
