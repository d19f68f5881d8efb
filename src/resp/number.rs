//! Numbers as text, spelled the way Redis reads and writes them.

use std::io::Write;
use std::ops::Deref;

/// Reads an integer in its one canonical spelling: no sign but `-`, no spaces, no leading zeros.
#[inline]
pub fn parse_i64(text: &[u8]) -> Option<i64> {
    let (negative, digits) = match text {
        b"0" => return Some(0),
        [b'-', digits @ ..] => (true, digits),
        digits => (false, digits),
    };
    if !matches!(digits, [b'1'..=b'9', ..]) || digits.len() > 19 {
        return None;
    }
    let magnitude = digits
        .iter()
        .try_fold(0u64, |n, byte| byte.is_ascii_digit().then(|| n * 10 + u64::from(byte - b'0')))?;
    if negative { 0i64.checked_sub_unsigned(magnitude) } else { i64::try_from(magnitude).ok() }
}

/// Reads a float. Infinity must be spelled out; NaN and values beyond a double's range are refused.
#[inline]
pub fn parse_f64(text: &[u8]) -> Option<f64> {
    parse_short_decimal(text).or_else(|| parse_any_float(text))
}

/// Up to 15 digits and a power of ten are both exact in a double, so one division rounds correctly.
#[inline]
fn parse_short_decimal(text: &[u8]) -> Option<f64> {
    let (sign, digits) = text.strip_prefix(b"-").map_or((1.0, text), |digits| (-1.0, digits));
    if !matches!(digits, [b'0'..=b'9', ..]) || digits.len() > 15 {
        return None;
    }
    let mut significand = 0i64;
    let mut decimals = None;
    for (index, byte) in digits.iter().enumerate() {
        match byte {
            b'0'..=b'9' => significand = significand * 10 + i64::from(byte - b'0'),
            b'.' if decimals.is_none() => decimals = Some((digits.len() - 1 - index) as u32),
            _ => return None,
        }
    }
    let value = sign * significand as f64;
    Some(decimals.map_or(value, |decimals| value / 10i64.pow(decimals) as f64))
}

fn parse_any_float(text: &[u8]) -> Option<f64> {
    let text = std::str::from_utf8(text).ok()?;
    let Ok(value) = text.parse::<f64>() else { return parse_hexadecimal(text) };
    let mut significand = text.bytes().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'));
    let out_of_range = (value.is_infinite() || value == 0.0) && significand.any(|b| matches!(b, b'1'..=b'9'));
    (!value.is_nan() && !out_of_range).then_some(value)
}

fn parse_hexadecimal(text: &str) -> Option<f64> {
    use rustc_apfloat::{Float, ieee::Double};
    let value = f64::from_bits(parse_soft_float::<Double>(text)?.to_bits() as u64);
    value.is_finite().then_some(value)
}

/// Reads a finite decimal or hexadecimal float, as C's `strtod` does, at any precision.
pub fn parse_soft_float<F: rustc_apfloat::Float>(text: &str) -> Option<F> {
    use rustc_apfloat::{Round, Status};
    let text = text.to_ascii_lowercase();
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(&text);
    let hexadecimal = unsigned.strip_prefix("0x");
    let (radix, marker) = if hexadecimal.is_some() { (16, 'p') } else { (10, 'e') };
    let body = hexadecimal.unwrap_or(unsigned);
    let (significand, exponent) = body.split_once(marker).unwrap_or((body, "0"));
    let digits = significand.replacen('.', "", 1);
    if digits.is_empty() || !digits.chars().all(|c| c.is_digit(radix)) {
        return None;
    }
    let exponent = exponent.parse::<i128>().ok()?.clamp(i16::MIN.into(), i16::MAX.into());
    let lead = &text[..text.len() - body.len()];
    let read =
        F::from_str_r(&format!("{lead}{significand}{marker}{exponent}"), Round::NearestTiesToEven).ok()?;
    let vanished = read.status.contains(Status::UNDERFLOW) && read.value.is_zero();
    (read.value.is_finite() && !vanished).then_some(read.value)
}

/// A float with from 1 to 17 decimals, as C's `%f` writes it.
pub fn with_decimals(value: f64, decimals: u32) -> String {
    match 1075 - (value.abs().to_bits() >> 52) as i32 {
        halvings @ 1..128 => {
            let significand = value.to_bits() & ((1 << 52) - 1) | 1 << 52;
            fraction_with_decimals(value < 0.0, significand, halvings as u32, decimals)
        }
        _ => format!("{value:.0$}", decimals as usize),
    }
}

/// `significand / 2^halvings`, rounded to nearest, ties to even. It is halved from 1 to 127 times.
pub fn fraction_with_decimals(is_negative: bool, significand: u64, halvings: u32, decimals: u32) -> String {
    let scaled = u128::from(significand) * u128::from(10u64.pow(decimals));
    let rounded = (scaled + (1 << (halvings - 1)) - 1 + (scaled >> halvings & 1)) >> halvings;
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(rounded);
    let (whole, fraction) = digits.split_at(digits.len().saturating_sub(decimals as usize));
    let mut text = String::with_capacity(48);
    text.extend(is_negative.then_some('-'));
    text.push_str(if whole.is_empty() { "0" } else { whole });
    text.push('.');
    text.extend(std::iter::repeat_n('0', decimals as usize - fraction.len()));
    text.push_str(fraction);
    text
}

/// A number's text, on the stack.
#[derive(Clone, Copy)]
pub struct Digits {
    bytes: [u8; 31],
    len: u8,
}

impl Digits {
    #[inline]
    pub fn integer(value: impl itoa::Integer) -> Self {
        Self::joined([itoa::Buffer::new().format(value).as_bytes()])
    }

    /// The shortest text that reads back as `value`, in Redis 7.2's choice of notation.
    pub fn float(value: f64) -> Self {
        const PLAIN_INTEGERS: f64 = (i64::MAX / 2) as f64;
        if value != 0.0 && value.abs() <= PLAIN_INTEGERS && value == (value as i64) as f64 {
            return Self::integer(value as i64);
        }
        let sign: &[u8] = if value.is_sign_negative() { b"-" } else { b"" };
        if value.is_nan() {
            return Self::joined([b"nan"]);
        } else if value.is_infinite() {
            return Self::joined([sign, b"inf"]);
        } else if value == 0.0 {
            return Self::joined([sign, b"0"]);
        }
        let (significand, decimals) = shortest_exactly(value.abs()).unwrap_or_else(|| shortest(value.abs()));
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(significand).as_bytes();
        let count = digits.len() as i32;
        let zeros = [b'0'; 24];
        let exponent = count - 1 - decimals;
        if decimals <= 0 && exponent < count + 7 {
            Self::joined([sign, digits, &zeros[..-decimals as usize]])
        } else if decimals > 0 && (decimals < 7 || exponent.abs() < 4) {
            match usize::try_from(exponent) {
                Ok(last) => Self::joined([sign, &digits[..=last], b".", &digits[last + 1..]]),
                Err(_) => Self::joined([sign, b"0.", &zeros[..(-exponent - 1) as usize], digits]),
            }
        } else {
            let point: &[u8] = if count > 1 { b"." } else { b"" };
            let marker = if exponent < 0 { b"e-" } else { b"e+" };
            Self::joined([sign, &digits[..1], point, &digits[1..], marker, &Self::integer(exponent.abs())])
        }
    }

    #[inline(always)]
    fn joined<const N: usize>(parts: [&[u8]; N]) -> Self {
        let mut bytes = [0; 31];
        let mut len = 0;
        for part in parts {
            if !part.is_empty() {
                bytes[len..len + part.len()].copy_from_slice(part);
                len += part.len();
            }
        }
        Self { bytes, len: len as u8 }
    }
}

/// The fewest digits that read back as a positive float, and how many of them follow the point.
fn shortest(value: f64) -> (u64, i32) {
    let mut text = [0; 31];
    let mut unused = &mut text[..];
    _ = write!(unused, "{value:e}");
    let len = 31 - unused.len();
    let marker = memchr::memchr(b'e', &text).unwrap_or(len);
    let digits = Digits::joined([&text[..1], text.get(2..marker).unwrap_or_default()]);
    let exponent = parse_i64(&text[marker + 1..len]).unwrap_or(0) as i32;
    (parse_i64(&digits).unwrap_or(0) as u64, digits.len() as i32 - 1 - exponent)
}

/// As [`shortest`], from 2^-17 up to 2^52, where 128 bits hold every product.
///
/// Take the most decimals that are spaced no closer than the floats. At most one such number reads back
/// as the value. If none does, the nearest with one more decimal must.
#[inline]
fn shortest_exactly(value: f64) -> Option<(u64, i32)> {
    const POWERS_OF_TEN: [u128; 22] = {
        let mut powers = [1; 22];
        let mut index = 1;
        while index < powers.len() {
            powers[index] = powers[index - 1] * 10;
            index += 1;
        }
        powers
    };
    let halvings @ 1..=69 = 1075 - (value.to_bits() >> 52) as i32 else { return None };
    let significand = u128::from(value.to_bits() & ((1 << 52) - 1) | 1 << 52);
    let nearest = |decimals: i32| {
        let unit = POWERS_OF_TEN[decimals as usize];
        let exact = significand * unit;
        let rounded = (exact + (1 << (halvings - 1))) >> halvings;
        (rounded as u64, (rounded << halvings).abs_diff(exact) * 2 < unit)
    };
    // The factor is the logarithm of two.
    let mut decimals = halvings * 30_103 / 100_000;
    let (mut digits, reads_back) = nearest(decimals);
    if !reads_back {
        return Some((nearest(decimals + 1).0, decimals + 1));
    }
    for (zeros, unit) in [(8, 100_000_000), (4, 10_000), (2, 100), (1, 10)] {
        if digits.is_multiple_of(unit) {
            digits /= unit;
            decimals -= zeros;
        }
    }
    Some((digits, decimals))
}

impl Deref for Digits {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..usize::from(self.len)]
    }
}

impl AsRef<[u8]> for Digits {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_canonical_integers_parse() {
        assert_eq!(parse_i64(b"-9223372036854775808"), Some(i64::MIN));
        assert_eq!(parse_i64(b"9223372036854775807"), Some(i64::MAX));
        for text in ["", "-", "-0", "01", "+1", " 1", "1 ", "1.0", "9223372036854775808"] {
            assert_eq!(parse_i64(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn floats_parse_as_strtod_does() {
        for (text, value) in
            [("+inf", f64::INFINITY), (".5", 0.5), ("1e3", 1e3), ("0x10", 16.0), ("0e9", 0.0)]
        {
            assert_eq!(parse_f64(text.as_bytes()), Some(value), "{text}");
        }
        for text in ["", "nan", " 1", "1 ", "1e999", "1e-999", "1e", "0x", "--1", "."] {
            assert_eq!(parse_f64(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn floats_print_in_their_shortest_form() {
        for text in
            ["0", "-0", "3", "0.1", "-1.5", "0.000001", "1e-7", "1.5e+300", "1e+19", "inf", "1234.5678"]
        {
            assert_eq!(&*Digits::float(text.parse().unwrap()), text.as_bytes());
        }
    }

    #[test]
    fn exact_arithmetic_finds_the_digits_that_the_standard_library_does() {
        let mut random = fastrand::Rng::with_seed(12);
        let mut compared = 0;
        for _ in 0..200_000 {
            let bits = random.u64(1000 << 52..1080 << 52) & (u64::MAX << random.u8(..=52));
            let decimal = random.u64(1..100_000) as f64 / 10f64.powi(random.i32(0..10));
            for value in [f64::from_bits(bits), decimal] {
                if let Some(found) = shortest_exactly(value) {
                    assert_eq!(found, shortest(value), "{value}");
                    compared += 1;
                }
            }
        }
        assert!(compared > 300_000);
    }

    proptest::proptest! {
        #[test]
        fn short_decimals_round_as_any_other(text in "-?[0-9]{1,12}(\\.[0-9]{0,8})?") {
            proptest::prop_assert_eq!(parse_f64(text.as_bytes()).map(f64::to_bits), text.parse().ok().map(f64::to_bits));
        }

        #[test]
        fn fixed_decimals_are_the_standard_librarys(digits: i32, halvings in -30..130, decimals in 1..=17usize) {
            let value = f64::from(digits) / 2f64.powi(halvings);
            proptest::prop_assert_eq!(with_decimals(value, decimals as u32), format!("{value:.decimals$}"));
        }

        #[test]
        fn every_float_reads_back(bits: u64) {
            let value = f64::from_bits(bits);
            proptest::prop_assume!(!value.is_nan());
            assert_eq!(parse_f64(&Digits::float(value)).map(f64::to_bits), Some(bits));
        }
    }
}
