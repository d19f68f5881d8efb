//! A number as `cjson` writes it, which is as C's `%.14g` does.

use std::io::{Cursor, Write};

use super::buffer::Buffer;
use crate::os::lua::{Result, Value};
use crate::resp::number::parse_i64;

/// `precision` is the most significant digits that are written, from 1 to 14.
pub fn write(out: &mut Buffer, number: f64, precision: usize) -> Result<()> {
    if let Some(whole) = Value::Number(number).as_integer() {
        let mut digits = itoa::Buffer::new();
        let digits = digits.format(whole);
        if digits.len() - usize::from(whole < 0) <= precision {
            return out.extend(digits.as_bytes());
        }
    } else if number.is_nan() {
        return out.extend(b"nan");
    }
    if number.is_sign_negative() {
        out.push(b'-')?;
    }
    if number.is_infinite() {
        return out.extend(b"inf");
    }

    // Such as `1.2500e-3`.
    let mut scientific = Cursor::new([0; 32]);
    _ = write!(scientific, "{:.*e}", precision - 1, number.abs());
    let scientific = &scientific.get_ref()[..scientific.position() as usize];
    let marker = memchr::memchr(b'e', scientific).unwrap_or(0);
    let exponent = parse_i64(&scientific[marker + 1..]).unwrap_or(0);
    let first = scientific[0];
    let others = scientific.get(2..marker).unwrap_or_default();

    if (0..precision as i64).contains(&exponent) {
        let (whole, fraction) = others.split_at(exponent as usize);
        out.push(first)?;
        out.extend(whole)?;
        write_fraction(out, fraction)
    } else if (-4..0).contains(&exponent) {
        out.extend(&b"0.000"[..(1 - exponent) as usize])?;
        out.push(first)?;
        out.extend(without_last_zeros(others))
    } else {
        out.push(first)?;
        write_fraction(out, others)?;
        out.extend(format!("e{exponent:+03}").as_bytes())
    }
}

fn without_last_zeros(digits: &[u8]) -> &[u8] {
    &digits[..digits.iter().rposition(|&digit| digit != b'0').map_or(0, |last| last + 1)]
}

fn write_fraction(out: &mut Buffer, digits: &[u8]) -> Result<()> {
    let digits = without_last_zeros(digits);
    if !digits.is_empty() {
        out.push(b'.')?;
    }
    out.extend(digits)
}
