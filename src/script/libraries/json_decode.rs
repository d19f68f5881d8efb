//! `cjson.decode`. Strings are bytes, as Lua's are, which is why no JSON crate will do.

use mlua::{Lua, LuaString, Value};

use super::json_settings::{Settings, settings};
use super::shared::fail;
use crate::resp::number::parse_f64;

/// The letter after a backslash, and the byte that it stands for.
pub const ESCAPES: [(u8, u8); 8] = [
    (b'"', b'"'),
    (b'\\', b'\\'),
    (b'/', b'/'),
    (b'b', 8),
    (b'f', 12),
    (b'n', b'\n'),
    (b'r', b'\r'),
    (b't', b'\t'),
];

pub fn decode(lua: &Lua, text: LuaString) -> mlua::Result<Value> {
    let mut decoder = Decoder { lua, settings: settings(lua), text: &text.as_bytes(), at: 0 };
    let value = decoder.value(1)?;
    if decoder.peek().is_some() { decoder.expected("the end") } else { Ok(value) }
}

struct Decoder<'a> {
    lua: &'a Lua,
    settings: Settings,
    text: &'a [u8],
    at: usize,
}

impl Decoder<'_> {
    /// The next byte that is not a space.
    fn peek(&mut self) -> Option<u8> {
        self.at = self.text.len() - self.text[self.at..].trim_ascii_start().len();
        self.text.get(self.at).copied()
    }

    fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    fn expected<T>(&mut self, what: &str) -> mlua::Result<T> {
        let found = match self.peek() {
            None => "T_END",
            Some(b'{') => "T_OBJ_BEGIN",
            Some(b'}') => "T_OBJ_END",
            Some(b'[') => "T_ARR_BEGIN",
            Some(b']') => "T_ARR_END",
            Some(b':') => "T_COLON",
            Some(b',') => "T_COMMA",
            Some(b'"') => "T_STRING",
            Some(b'0'..=b'9') => "T_NUMBER",
            Some(_) => "invalid token",
        };
        self.invalid(what, found)
    }

    fn invalid<T>(&self, what: &str, found: &str) -> mlua::Result<T> {
        fail(format!("Expected {what} but found {found} at character {}", self.at + 1))
    }

    fn value(&mut self, depth: i64) -> mlua::Result<Value> {
        match self.peek() {
            Some(b'"') => self.string(),
            Some(b'{' | b'[') if depth > self.settings.decode_depth[0] => {
                fail(format!("Found too many nested data structures ({depth}) at character {}", self.at + 1))
            }
            Some(open @ (b'{' | b'[')) => self.table(open == b'{', depth),
            _ => self.word(),
        }
    }

    fn word(&mut self) -> mlua::Result<Value> {
        let rest = &self.text[self.at..];
        let word = &rest
            [..rest.iter().take_while(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(byte)).count()];
        let digits = word.strip_prefix(b"-").unwrap_or(word);
        let is_strict = matches!(digits, [b'0'] | [b'0', b'.' | b'e' | b'E', ..] | [b'1'..=b'9', ..]);
        let number = || std::str::from_utf8(word).ok()?.parse().ok().or_else(|| parse_f64(word));
        let value = match word {
            b"true" | b"false" => Value::Boolean(word == b"true"),
            b"null" => Value::NULL,
            _ => match number().filter(|_| is_strict || self.settings.decode_invalid == [1]) {
                Some(number) => Value::Number(number),
                None => return self.expected("value"),
            },
        };
        self.at += word.len();
        Ok(value)
    }

    fn table(&mut self, is_object: bool, depth: i64) -> mlua::Result<Value> {
        let table = self.lua.create_table()?;
        let close = if is_object { b'}' } else { b']' };
        self.at += 1;
        for index in (1..).take(if self.eat(close) { 0 } else { usize::MAX }) {
            let key = match self.peek() {
                _ if !is_object => Value::Integer(index),
                Some(b'"') => self.string()?,
                _ => return self.expected("object key string"),
            };
            if is_object && !self.eat(b':') {
                return self.expected("colon");
            }
            table.raw_set(key, self.value(depth + 1)?)?;
            if self.eat(close) {
                break;
            } else if !self.eat(b',') {
                return self.expected(if is_object { "comma or object end" } else { "comma or array end" });
            }
        }
        Ok(Value::Table(table))
    }

    fn string(&mut self) -> mlua::Result<Value> {
        let mut bytes = Vec::new();
        self.at += 1;
        loop {
            self.at += match self.text[self.at..] {
                [] | [0, ..] => return self.invalid("value", "unexpected end of string"),
                [b'"', ..] => break,
                [b'\\', b'u', ..] => {
                    let Some(c) = self.unicode_escape() else {
                        return self.invalid("value", "invalid unicode escape code");
                    };
                    bytes.extend(c.encode_utf8(&mut [0; 4]).bytes());
                    6 * c.len_utf16()
                }
                [b'\\', ..] => {
                    let escape = ESCAPES.iter().find(|escape| self.text.get(self.at + 1) == Some(&escape.0));
                    bytes.push(escape.map_or_else(
                        || self.invalid("value", "invalid escape code"),
                        |escape| Ok(escape.1),
                    )?);
                    2
                }
                ref rest => {
                    let plain = memchr::memchr3(b'"', b'\\', 0, rest).unwrap_or(rest.len());
                    bytes.extend_from_slice(&rest[..plain]);
                    plain
                }
            };
        }
        self.at += 1;
        self.lua.create_string(bytes).map(Value::String)
    }

    /// One `\uXXXX`, or two that make a pair.
    fn unicode_escape(&self) -> Option<char> {
        let units = self.text[self.at..].chunks_exact(6).map_while(|escape| {
            escape
                .strip_prefix(b"\\u")?
                .iter()
                .try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16))
        });
        char::decode_utf16(units).next()?.ok()
    }
}
