//! `cjson`, and its encoding.

use super::buffer::Buffer;
use super::json_settings::{Settings, add_setters, settings};
use super::shared::{integer_keys, table_of};
use super::{json_decode, json_number};
use crate::os::lua::{Lua, Result, Table, Value, fail};

pub fn library(lua: &Lua) -> Table<'_> {
    let json = table_of(
        lua,
        [
            ("null", Value::Null),
            ("encode", lua.function(encode)),
            ("decode", lua.function(json_decode::decode)),
        ],
    );
    add_setters(lua, json);
    json
}

fn encode(lua: &mut Lua) -> Result<usize> {
    if lua.len() != 1 {
        return fail("bad argument #1 to 'encode' (expected 1 argument)");
    }
    let mut encoder = Encoder { settings: settings(), out: Buffer::new(lua) };
    encoder.value(lua.get(0), 0)?;
    lua.give(lua.string(encoder.out))
}

#[inline(always)]
const fn needs_escape(byte: u8) -> bool {
    // With no branches, this becomes vector instructions.
    (byte < b' ') | (byte == 0x7f) | (byte == b'"') | (byte == b'\\') | (byte == b'/')
}

/// For one byte, a look at this is quicker than the five comparisons.
const NEEDS_ESCAPE: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0;
    while byte < table.len() {
        table[byte] = needs_escape(byte as u8);
        byte += 1;
    }
    table
};

/// How many bytes come before the first that needs an escape.
#[inline(always)]
fn plain_len(text: &[u8]) -> usize {
    let is_plain = |block: &&[u8; 16]| !block.iter().fold(false, |any, &byte| any | needs_escape(byte));
    let skipped = 16 * text.as_chunks().0.iter().take_while(is_plain).count();
    skipped + text[skipped..].iter().take_while(|&&byte| !NEEDS_ESCAPE[usize::from(byte)]).count()
}

struct Encoder {
    settings: Settings,
    out: Buffer,
}

impl Encoder {
    #[inline(always)]
    fn value(&mut self, value: Value, depth: i64) -> Result<()> {
        match value {
            Value::String(text) => self.string(text.bytes()),
            Value::Number(number) => self.number(number),
            Value::Boolean(true) => self.out.extend(b"true"),
            Value::Boolean(false) => self.out.extend(b"false"),
            Value::Table(table) => self.table(table, depth + 1),
            Value::Nil | Value::Null => self.out.extend(b"null"),
            _ => fail(format!("Cannot serialise {}: type not supported", value.type_name())),
        }
    }

    fn number(&mut self, number: f64) -> Result<()> {
        if !number.is_finite() && self.settings.encode_invalid == [0] {
            return fail("Cannot serialise number: must not be NaN or Inf");
        }
        json_number::write(&mut self.out, number, self.settings.precision[0] as usize)
    }

    fn string(&mut self, mut rest: &[u8]) -> Result<()> {
        self.out.push(b'"')?;
        loop {
            let (plain, after) = rest.split_at(plain_len(rest));
            self.out.extend(plain)?;
            let Some((&byte, after)) = after.split_first() else { return self.out.push(b'"') };
            if let Some(&(letter, _)) = json_decode::ESCAPES.iter().find(|escape| escape.1 == byte) {
                self.out.extend(&[b'\\', letter])?;
            } else {
                let [high, low] = [byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)]);
                self.out.extend(&[b'\\', b'u', b'0', b'0', high, low])?;
            }
            rest = after;
        }
    }

    fn table(&mut self, table: Table, depth: i64) -> Result<()> {
        if depth > self.settings.encode_depth[0] {
            return fail(format!("Cannot serialise, excessive nesting ({depth})"));
        }
        let [convert, ratio, safe] = self.settings.sparse.map(|value| value as usize);
        let is_sparse = |count: usize, largest: usize| ratio > 0 && largest > count * ratio && largest > safe;
        match integer_keys(table) {
            Some((count @ 1.., largest)) if !is_sparse(count, largest) => self.array(table, largest, depth),
            Some((1.., _)) if convert == 0 => fail("Cannot serialise table: excessively sparse array"),
            _ => self.object(table, depth),
        }
    }

    fn array(&mut self, table: Table, len: usize, depth: i64) -> Result<()> {
        for place in 1..=len {
            self.out.push(if place == 1 { b'[' } else { b',' })?;
            self.value(table.item(place), depth)?;
        }
        self.out.push(b']')
    }

    fn object(&mut self, table: Table, depth: i64) -> Result<()> {
        self.out.push(b'{')?;
        for (index, (key, value)) in table.pairs().enumerate() {
            if index > 0 {
                self.out.push(b',')?;
            }
            self.key(key)?;
            self.out.push(b':')?;
            self.value(value, depth)?;
        }
        self.out.push(b'}')
    }

    #[inline(always)]
    fn key(&mut self, key: Value) -> Result<()> {
        match key {
            Value::String(name) => self.string(name.bytes()),
            Value::Number(number) => {
                self.out.push(b'"')?;
                self.number(number)?;
                self.out.push(b'"')
            }
            _ => fail(format!("Cannot serialise {}: table key must be a number or string", key.type_name())),
        }
    }
}
