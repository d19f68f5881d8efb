//! Replies as Lua values, and Lua values as replies, by Redis's rules.

use mlua::{Lua, LuaString, Table, Value};

use super::errors::internal;
use super::values::{check_size, number_in, tagged};
use crate::command::{Error, Result};
use crate::resp::number::{parse_f64, parse_i64};
use crate::resp::{Mark, Protocol, Reply, Written};

const DEEPEST: usize = 500;

/// Converts the reply that starts `input`, which is one of our own, and moves past it.
pub fn read_reply(lua: &Lua, input: &mut &[u8]) -> mlua::Result<Value> {
    let end =
        memchr::memchr(b'\r', input).ok_or_else(|| mlua::Error::runtime("the command gave no reply"))?;
    let kind = input[0];
    let line = &input[1..end];
    *input = &input[end + 2..];
    let wrapped = |tag: &str, value| lua.create_table_from([(tag, value)]).map(Value::Table);
    match (kind, parse_i64(line).unwrap_or(0)) {
        (b'+', _) => tagged(lua, "ok", line),
        (b'-', _) => tagged(lua, "err", line),
        (b':', number) => Ok(Value::Number(number as f64)),
        (b',', _) => wrapped("double", Value::Number(parse_f64(line).unwrap_or(f64::NAN))),
        (b'$' | b'*', ..0) => Ok(Value::Boolean(false)),
        (b'$' | b'=', len) => {
            let (bytes, rest) = input.split_at(len as usize);
            *input = &rest[2..];
            if kind == b'$' {
                return lua.create_string(bytes).map(Value::String);
            }
            let parts = [("format", &bytes[..3]), ("string", &bytes[4..])]
                .map(|(name, part)| (name, LuaString::wrap(part)));
            wrapped("verbatim_string", Value::Table(lua.create_table_from(parts)?))
        }
        (b'*', len) => {
            let list = lua.create_table_with_capacity(len as usize, 0)?;
            for index in 1..=len as usize {
                list.raw_seti(index, read_reply(lua, input)?)?;
            }
            Ok(Value::Table(list))
        }
        (b'%' | b'~', len) => {
            let table = lua.create_table()?;
            for _ in 0..len {
                let key = read_reply(lua, input)?;
                table.raw_set(
                    key,
                    if kind == b'%' { read_reply(lua, input)? } else { Value::Boolean(true) },
                )?;
            }
            wrapped(if kind == b'%' { "map" } else { "set" }, Value::Table(table))
        }
        _ => Ok(Value::Nil),
    }
}

/// `chosen` is the protocol that the script asked for, which decides what a boolean means.
pub fn write_value(lua: &Lua, value: &Value, chosen: Protocol, reply: &mut Reply) -> Result<Written> {
    // As the whole reply, an error is the command's own.
    if let Some(text) = value.as_table().and_then(|table| text_in(table, "err")) {
        return Err(Error::new(text.as_bytes().to_vec()));
    }
    Writer { lua, chosen, start: reply.mark() }.write(value, reply, 0).map_err(internal)
}

fn text_in(table: &Table, field: &str) -> Option<LuaString> {
    if let Ok(Value::String(text)) = table.raw_get(field) { Some(text) } else { None }
}

struct Writer<'a> {
    lua: &'a Lua,
    chosen: Protocol,
    start: Mark,
}

impl Writer<'_> {
    fn write(&self, value: &Value, reply: &mut Reply, depth: usize) -> mlua::Result<Written> {
        // A table that holds itself twice is small, and its reply is not.
        check_size(self.lua, reply.bytes_since(self.start))?;
        Ok(match value {
            Value::String(text) => reply.bulk(&*text.as_bytes()),
            Value::Integer(number) => reply.integer(*number),
            // What x86 gives for a float that does not fit, and so what scripts have come to see.
            Value::Number(number) => {
                reply.integer(if number.abs() < i64::MAX as f64 { *number as i64 } else { i64::MIN })
            }
            Value::Boolean(truth) if self.chosen == Protocol::Resp3 && reply.is_resp3() => {
                reply.raw(if *truth { b"#t\r\n" } else { b"#f\r\n" })
            }
            Value::Boolean(truth) if *truth || self.chosen == Protocol::Resp3 => reply.flag(*truth),
            Value::Table(_) if depth == DEEPEST => {
                return Err(mlua::Error::runtime("reached lua stack limit"));
            }
            Value::Table(table) => self.write_table(table, reply, depth + 1)?,
            _ => reply.null(),
        })
    }

    fn write_table(&self, table: &Table, reply: &mut Reply, depth: usize) -> mlua::Result<Written> {
        let start = reply.mark();
        let mut count = 0;
        let table_in =
            |field| if let Ok(Value::Table(inner)) = table.raw_get(field) { Some(inner) } else { None };
        if let Some(text) = text_in(table, "err") {
            return Ok(reply.error(&*text.as_bytes()));
        } else if let Some(text) = text_in(table, "ok") {
            return Ok(reply.status(&*text.as_bytes()));
        } else if let Some(number) = table.raw_get::<Value>("double").map(|value| number_in(&value))? {
            return Ok(reply.double(number));
        } else if let Some(digits) = text_in(table, "big_number") {
            return Ok(reply.big_number(&digits.as_bytes()));
        } else if let Some((format, text)) = table_in("verbatim_string")
            .and_then(|parts| text_in(&parts, "format").zip(text_in(&parts, "string")))
        {
            return Ok(reply.verbatim_as(&format.as_bytes(), &text.as_bytes()));
        }
        let map = table_in("map");
        let set = table_in("set");
        if let Some(members) = map.as_ref().or(set.as_ref()) {
            members.for_each(|key: Value, value: Value| {
                count += 1;
                self.write(&key, reply, depth)?;
                if map.is_some() {
                    self.write(&value, reply, depth)?;
                }
                Ok(())
            })?;
            return Ok(
                reply.insert(start, |reply| if map.is_some() { reply.map(count) } else { reply.set(count) })
            );
        }
        for item in table.sequence_values::<Value>() {
            count += 1;
            self.write(&item?, reply, depth)?;
        }
        Ok(reply.insert(start, |reply| reply.array(count)))
    }
}
