//! Values and replies, as the debugger shows them.

use crate::os::lua::{Arguments, Table, Value};
use crate::resp::quote;

/// A table may hold itself. This much of it is shown.
const DEEPEST: usize = 16;
const LONGEST: usize = 1 << 20;

pub fn value(value: Value) -> String {
    let mut text = String::new();
    write_value(value, 0, &mut text);
    text
}

pub fn values(values: Arguments) -> String {
    let mut text = String::new();
    for (index, value) in values.enumerate() {
        if text.len() > LONGEST {
            break;
        } else if index > 0 {
            text += ", ";
        }
        write_value(value, 0, &mut text);
    }
    text
}

fn write_value(value: Value, depth: usize, out: &mut String) {
    match value {
        Value::String(text) => *out += &quote(&text.bytes()[..text.bytes().len().min(LONGEST)]),
        Value::Table(_) if depth == DEEPEST => *out += "{...}",
        Value::Table(table) => write_table(table, depth + 1, out),
        Value::Nil | Value::Boolean(_) | Value::Number(_) => {
            *out += &String::from_utf8_lossy(&value.describe())
        }
        other => *out += &format!("\"{}\"", other.type_name()),
    }
}

fn write_table(table: Table, depth: usize, out: &mut String) {
    let is_list = table.pairs().zip(1..).all(|((key, _), place)| key.as_integer() == Some(place));
    out.push('{');
    for (index, (key, value)) in table.pairs().enumerate() {
        if out.len() > LONGEST {
            break;
        } else if index > 0 {
            *out += "; ";
        }
        if !is_list {
            out.push('[');
            write_value(key, depth, out);
            *out += "]=";
        }
        write_value(value, depth, out);
    }
    out.push('}');
}

/// The reply that starts `input`, which is one of our own. It moves past it.
pub fn reply(input: &mut &[u8]) -> String {
    let Some((line, rest)) = memchr::memchr(b'\r', input).map(|end| (&input[..end], &input[end + 2..]))
    else {
        return String::new();
    };
    *input = rest;
    let text = String::from_utf8_lossy(&line[1..]).into_owned();
    let mut items = |count: usize| (0..count).map(|_| reply(input)).collect::<Vec<_>>();
    match (line[0], text.parse::<usize>()) {
        (b'$' | b'=', Ok(len)) => quote(input.split_off(..len + 2).map_or(&[][..], |bytes| &bytes[..len])),
        (b'*', Ok(len)) => format!("[{}]", items(len).join(",")),
        (b'~', Ok(len)) => format!("~({})", items(len).join(",")),
        (b'%', Ok(len)) => {
            let pairs: Vec<_> = items(len * 2).chunks(2).map(|pair| pair.join(" => ")).collect();
            format!("{{{}}}", pairs.join(","))
        }
        (b'$' | b'*' | b'_', _) => "NULL".into(),
        (b'+' | b'-', _) => quote(line),
        _ => text,
    }
}
