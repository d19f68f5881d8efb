//! `cjson.decode`. Strings are bytes, as Lua's are, which is why no JSON crate will do.

use super::buffer::Buffer;
use super::json_settings::{Settings, settings};
use crate::os::lua::{List, Lua, Result, Value, fail};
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

pub fn decode(lua: &mut Lua) -> Result<usize> {
    let mut decoder = Decoder { lua, settings: settings(), text: lua.bytes_at(0)?, at: 0 };
    let value = decoder.value(1)?;
    if decoder.peek().is_some() { decoder.expected("the end") } else { lua.give(value) }
}

/// How many bytes come before the first quote, backslash or zero.
#[inline]
fn plain_len(text: &[u8]) -> usize {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    // Only the lowest of the bytes that this marks is sure to be zero.
    let zeros = |word: u64| word.wrapping_sub(ONES) & !word & (ONES << 7);
    // Most strings end before a vector search has started.
    let (words, _) = text.as_chunks();
    for (index, &word) in words.iter().take(4).enumerate() {
        let word = u64::from_le_bytes(word);
        let found =
            zeros(word) | zeros(word ^ (ONES * u64::from(b'"'))) | zeros(word ^ (ONES * u64::from(b'\\')));
        if found != 0 {
            return index * 8 + found.trailing_zeros() as usize / 8;
        }
    }
    memchr::memchr3(b'"', b'\\', 0, text).unwrap_or(text.len())
}

struct Decoder<'a> {
    lua: &'a Lua,
    settings: Settings,
    text: &'a [u8],
    at: usize,
}

impl<'a> Decoder<'a> {
    /// The next byte that is not a space.
    #[inline(always)]
    fn peek(&mut self) -> Option<u8> {
        loop {
            let byte = *self.text.get(self.at)?;
            if !byte.is_ascii_whitespace() {
                return Some(byte);
            }
            self.at += 1;
        }
    }

    #[inline(always)]
    fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    #[cold]
    fn expected<T>(&mut self, what: &str) -> Result<T> {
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

    fn invalid<T>(&self, what: &str, found: &str) -> Result<T> {
        fail(format!("Expected {what} but found {found} at character {}", self.at + 1))
    }

    fn value(&mut self, depth: i64) -> Result<Value<'a>> {
        match self.peek() {
            Some(b'"') => self.string(),
            Some(b'{' | b'[') if depth > self.settings.decode_depth[0] => {
                fail(format!("Found too many nested data structures ({depth}) at character {}", self.at + 1))
            }
            Some(b'{') => self.object(depth),
            Some(b'[') => self.array(depth),
            _ => self.word(),
        }
    }

    fn word(&mut self) -> Result<Value<'a>> {
        let rest = &self.text[self.at..];
        let word = &rest[..rest
            .iter()
            .take_while(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.'))
            .count()];
        let digits = word.strip_prefix(b"-").unwrap_or(word);
        let is_strict = matches!(digits, [b'0'] | [b'0', b'.' | b'e' | b'E', ..] | [b'1'..=b'9', ..]);
        let number = || parse_f64(word).or_else(|| std::str::from_utf8(word).ok()?.parse().ok());
        let value = match word {
            b"true" | b"false" => Value::Boolean(word == b"true"),
            b"null" => Value::Null,
            _ => match number().filter(|_| is_strict || self.settings.decode_invalid == [1]) {
                Some(number) => Value::Number(number),
                None => return self.expected("value"),
            },
        };
        self.at += word.len();
        Ok(value)
    }

    fn array(&mut self, depth: i64) -> Result<Value<'a>> {
        let mut list = List::new(self.lua, 0);
        self.at += 1;
        if self.eat(b']') {
            return Ok(list.finish());
        }
        loop {
            list.push(self.value(depth + 1)?);
            if !self.eat(b',') {
                return if self.eat(b']') { Ok(list.finish()) } else { self.expected("comma or array end") };
            }
        }
    }

    /// The table grows a field at a time, as in Redis, since that decides the order in which it is encoded again.
    fn object(&mut self, depth: i64) -> Result<Value<'a>> {
        let table = self.lua.table();
        self.at += 1;
        if self.eat(b'}') {
            return Ok(Value::Table(table));
        }
        loop {
            if self.peek() != Some(b'"') {
                return self.expected("object key string");
            }
            let key = self.string()?;
            if !self.eat(b':') {
                return self.expected("colon");
            }
            self.lua.set(table, key, self.value(depth + 1)?);
            if !self.eat(b',') {
                return if self.eat(b'}') {
                    Ok(Value::Table(table))
                } else {
                    self.expected("comma or object end")
                };
            }
        }
    }

    #[inline]
    fn string(&mut self) -> Result<Value<'a>> {
        self.at += 1;
        let rest = &self.text[self.at..];
        let len = plain_len(rest);
        if rest.get(len) != Some(&b'"') {
            return self.escaped_string();
        }
        self.at += len + 1;
        Ok(self.lua.string(&rest[..len]))
    }

    fn escaped_string(&mut self) -> Result<Value<'a>> {
        let mut bytes = Buffer::new(self.lua);
        loop {
            self.at += match self.text[self.at..] {
                [] | [0, ..] => return self.invalid("value", "unexpected end of string"),
                [b'"', ..] => break,
                [b'\\', b'u', ..] => {
                    let Some(c) = self.unicode_escape() else {
                        return self.invalid("value", "invalid unicode escape code");
                    };
                    bytes.extend(c.encode_utf8(&mut [0; 4]).as_bytes())?;
                    6 * c.len_utf16()
                }
                [b'\\', ..] => {
                    let letter = self.text.get(self.at + 1);
                    let Some(&(_, byte)) = ESCAPES.iter().find(|escape| letter == Some(&escape.0)) else {
                        return self.invalid("value", "invalid escape code");
                    };
                    bytes.push(byte)?;
                    2
                }
                ref rest => {
                    let plain = plain_len(rest);
                    bytes.extend(&rest[..plain])?;
                    plain
                }
            };
        }
        self.at += 1;
        Ok(self.lua.string(bytes))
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
