//! Replies as Lua values, and Lua values as replies, by Redis's rules.

use super::errors::{NO_MEMORY, error_in, tagged};
use crate::command::{Error, Result};
use crate::os::lua::{self, List, Lua, Table, Value, fail};
use crate::resp::number::{parse_f64, parse_i64};
use crate::resp::{Mark, Protocol, Reply, Written};

const DEEPEST: usize = 500;

/// Converts the reply that starts `input`, which is one of our own, and moves past it.
#[inline(always)]
pub fn read_reply<'a>(lua: &'a Lua, input: &mut &[u8]) -> lua::Result<Value<'a>> {
    // Most lines are too short for a vector search to pay.
    let Some(end) = input.iter().position(|&byte| byte == b'\r') else {
        return fail("the command gave no reply");
    };
    let kind = input[0];
    let line = &input[1..end];
    *input = &input[end + 2..];
    match (kind, parse_i64(line).unwrap_or(0)) {
        (b'$' | b'*', ..0) => Ok(Value::Boolean(false)),
        (b'$', len) => Ok(lua.string(take_bulk(input, len as usize))),
        (b':', number) => Ok(Value::Number(number as f64)),
        (_, len) => read_table(lua, kind, line, len as usize, input),
    }
}

#[inline(always)]
fn take_bulk<'a>(input: &mut &'a [u8], len: usize) -> &'a [u8] {
    let (bytes, rest) = input.split_at(len);
    *input = &rest[2..];
    bytes
}

/// The rest of a reply whose first line has been read. `len` is that line as a number.
fn read_table<'a>(
    lua: &'a Lua,
    kind: u8,
    line: &[u8],
    len: usize,
    input: &mut &[u8],
) -> lua::Result<Value<'a>> {
    Ok(match kind {
        b'+' => tagged(lua, "ok", line),
        b'-' => tagged(lua, "err", line),
        b',' => lua.record("double", Value::Number(parse_f64(line).unwrap_or(f64::NAN))),
        b'=' => {
            let bytes = take_bulk(input, len);
            let parts = lua.table();
            lua.set_field(parts, "format", lua.string(&bytes[..3]));
            lua.set_field(parts, "string", lua.string(&bytes[4..]));
            lua.record("verbatim_string", Value::Table(parts))
        }
        b'*' => {
            let mut list = List::new(lua, len);
            for _ in 0..len {
                list.push(read_reply(lua, input)?);
            }
            list.finish()
        }
        b'%' | b'~' => {
            let table = lua.table();
            for _ in 0..len {
                let key = read_reply(lua, input)?;
                let value = if kind == b'%' { read_reply(lua, input)? } else { Value::Boolean(true) };
                lua.set(table, key, value);
            }
            lua.record(if kind == b'%' { "map" } else { "set" }, Value::Table(table))
        }
        _ => Value::Nil,
    })
}

/// `chosen` is the protocol that the script asked for, which decides what a boolean means.
pub fn write_value(lua: &Lua, value: Value, chosen: Protocol, reply: &mut Reply) -> Result<Written> {
    // As the whole reply, an error is the command's own.
    if let Some(text) = error_in(lua, value) {
        return Err(Error::new(text));
    }
    Writer { lua, chosen, start: reply.mark(), limit: lua.memory_limit() }.write(value, reply, 0)
}

struct Writer<'a> {
    lua: &'a Lua,
    chosen: Protocol,
    start: Mark,
    limit: usize,
}

impl<'a> Writer<'a> {
    #[inline(always)]
    fn write(&self, value: Value<'a>, reply: &mut Reply, depth: usize) -> Result<Written> {
        // A table that holds another twice is small, and its reply is not.
        if reply.bytes_since(self.start) > self.limit {
            return Err(NO_MEMORY);
        }
        Ok(match value {
            Value::String(text) => reply.bulk(text.bytes()),
            // What x86 gives for a float that does not fit, and so what scripts have come to see.
            Value::Number(number) => {
                reply.integer(if number.abs() < i64::MAX as f64 { number as i64 } else { i64::MIN })
            }
            Value::Boolean(truth) if self.chosen == Protocol::Resp3 && reply.is_resp3() => {
                reply.raw(if truth { b"#t\r\n" } else { b"#f\r\n" })
            }
            Value::Boolean(truth) if truth || self.chosen == Protocol::Resp3 => reply.flag(truth),
            Value::Table(_) if depth == DEEPEST => return Err(Error::fixed("ERR reached lua stack limit")),
            // None of it will be sent, and the limit above would never be reached.
            Value::Table(_) if reply.is_overflowed() => Written,
            Value::Table(table) => self.write_table(table, reply, depth + 1)?,
            _ => reply.null(),
        })
    }

    fn write_table(&self, table: Table<'a>, reply: &mut Reply, depth: usize) -> Result<Written> {
        if table.may_have_fields()
            && let Some(written) = self.write_tagged(table, reply, depth)?
        {
            return Ok(written);
        }
        reply.array(table.items().count());
        for item in table.items() {
            self.write(item, reply, depth)?;
        }
        Ok(Written)
    }

    /// `None` unless the table stands for some other type than an array.
    fn write_tagged(&self, table: Table<'a>, reply: &mut Reply, depth: usize) -> Result<Option<Written>> {
        let field = |name| self.lua.field(table, name);
        let verbatim = |parts| {
            self.lua.field(parts, "format").as_bytes().zip(self.lua.field(parts, "string").as_bytes())
        };
        if let Some(text) = field("err").as_bytes() {
            reply.error(text);
        } else if let Some(text) = field("ok").as_bytes() {
            reply.status(text);
        } else if let Value::Number(number) = field("double") {
            reply.double(number);
        } else if let Some(digits) = field("big_number").as_bytes() {
            reply.big_number(digits);
        } else if let Some((format, text)) = field("verbatim_string").as_table().and_then(verbatim) {
            reply.verbatim_as(format, text);
        } else if let Value::Table(map) = field("map") {
            reply.map(map.pairs().count());
            for (key, value) in map.pairs() {
                self.write(key, reply, depth)?;
                self.write(value, reply, depth)?;
            }
        } else if let Value::Table(set) = field("set") {
            reply.set(set.pairs().count());
            for (member, _) in set.pairs() {
                self.write(member, reply, depth)?;
            }
        } else {
            return Ok(None);
        }
        Ok(Some(Written))
    }
}
