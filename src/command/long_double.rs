//! The 80-bit floats in which Redis on x86 computes INCRBYFLOAT, in software.
//!
//! Doubles would not do: users see 0.1 + 0.2 as `0.3`, and expect to go on seeing that.

use rustc_apfloat::ieee::X87DoubleExtended as Extended;
use rustc_apfloat::{Float, Round, Status};

use crate::resp::number::{fraction_with_decimals, parse_i64, parse_soft_float};

const LONGEST_TEXT: usize = 5 * 1024;
const DECIMALS: u32 = 17;

#[derive(Clone, Copy)]
pub struct LongDouble(Extended);

impl LongDouble {
    pub fn parse(text: &[u8]) -> Option<Self> {
        if let Some(integer) = parse_i64(text) {
            return Some(Self(Extended::from_i128(integer.into()).value));
        } else if let Some(decimal) = parse_plain_decimal(text) {
            return Some(Self(decimal));
        }
        let text = std::str::from_utf8(Some(text).filter(|text| text.len() < LONGEST_TEXT)?).ok()?;
        match parse_soft_float(text) {
            Some(finite) => Some(Self(finite)),
            None if text.contains(|c: char| c.is_ascii_digit()) => None,
            None => {
                let infinite = text.parse::<f64>().ok().filter(|value| value.is_infinite())?;
                Some(Self(if infinite < 0.0 { -Extended::INFINITY } else { Extended::INFINITY }))
            }
        }
    }

    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// `None` if too large for an `i64`. Values too small for one give its minimum.
    pub fn thousandths_rounded_up(self) -> Option<i64> {
        let scaled = (self.0 * Extended::from_u128(1000).value).value;
        let rounded = scaled.to_i128_r(64, Round::TowardPositive, &mut false);
        (!rounded.status.contains(Status::INVALID_OP) || scaled.is_negative()).then_some(rounded.value as i64)
    }

    /// The sum as text with at most 17 decimals, or `None` if it is not finite.
    pub fn sum_as_text(self, other: Self) -> Option<String> {
        let sum = Some((self.0 + other.0).value).filter(|sum| sum.is_finite())?;
        let bits = sum.to_bits();
        let significand = bits as u64;
        let exponent = (bits >> 64 & 0x7fff) as i32 - 16383 - 63;
        let digits = match u32::try_from(exponent) {
            Ok(doublings) => doubled(significand, doublings),
            Err(_) => with_decimals(significand, exponent.unsigned_abs()),
        };
        Some(if sum.is_negative() && digits != "0" { format!("-{digits}") } else { digits })
    }
}

/// Digits with a point among them, if one division of 128 bits can round them. Zero is left out.
fn parse_plain_decimal(text: &[u8]) -> Option<Extended> {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    let (whole, fraction) = unsigned.split_at(unsigned.iter().take(19).position(|&byte| byte == b'.')?);
    let unit = u128::from(10u64.checked_pow(u32::try_from(fraction.len() - 1).ok()?)?);
    let mut digits = 0u128;
    for byte in whole.iter().chain(&fraction[1..]) {
        digits = digits * 10 + u128::from(char::from(*byte).to_digit(10)?);
    }
    let mut doublings = (unit.ilog2() + 63).checked_sub(digits.checked_ilog2()?)?;
    if digits << doublings < unit << 63 {
        doublings += 1;
    }
    let quotient = (digits << doublings) / unit;
    let remainder = (digits << doublings) - quotient * unit;
    let rounded = quotient + u128::from(remainder * 2 + (quotient & 1) > unit);
    let carry = (rounded >> 64) as u32;
    let exponent = u128::from(16383 + 63 + carry - doublings);
    let sign = u128::from(unsigned.len() < text.len());
    Some(Extended::from_bits(sign << 79 | exponent << 64 | rounded >> carry))
}

/// `significand / 2^halvings`, with no zeros at its end.
fn with_decimals(significand: u64, halvings: u32) -> String {
    let mut text = fraction_with_decimals(false, significand, halvings.min(127), DECIMALS);
    text.truncate(text.trim_end_matches('0').trim_end_matches('.').len());
    text
}

/// `significand * 2^doublings`, in groups of nine digits.
fn doubled(significand: u64, mut doublings: u32) -> String {
    const GROUP: u64 = 1_000_000_000;
    let mut groups = vec![significand % GROUP, significand / GROUP % GROUP, significand / GROUP / GROUP];
    while doublings > 0 {
        let step = doublings.min(29);
        let mut carry = 0;
        for group in &mut groups {
            let product = (*group << step) + carry;
            *group = product % GROUP;
            carry = product / GROUP;
        }
        groups.extend((carry > 0).then_some(carry));
        doublings -= step;
    }
    let text: String = groups.iter().rev().map(|group| format!("{group:09}")).collect();
    text.trim_start_matches('0').to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #[test]
        fn plain_decimals_round_as_any_other(text in "-?([0-9]{0,17}[1-9]\\.[0-9]{0,19}|0\\.[0-9]{0,18}[1-9]|[137]\\.9{17,19}|9{18}\\.9{1,19})") {
            let bits = |found: Option<Extended>| found.map(Extended::to_bits);
            proptest::prop_assert_eq!(bits(parse_plain_decimal(text.as_bytes())), bits(parse_soft_float(&text)));
        }
    }

    #[test]
    fn sums_print_as_on_x86() {
        let sum =
            |a: &str, b: &str| LongDouble::parse(a.as_bytes())?.sum_as_text(LongDouble::parse(b.as_bytes())?);
        assert_eq!(sum("0.1", "0.2").unwrap(), "0.3");
        assert_eq!(sum("5.0e3", "2.0e2").unwrap(), "5200");
        assert_eq!(sum("1000.1", "0").unwrap(), "1000.09999999999999998");
        assert_eq!(sum("-1e-30", "0").unwrap(), "0");
        assert_eq!(sum("0x1p100", "0").unwrap(), "1267650600228229401496703205376");
        assert_eq!(sum("inf", "1"), None);
        assert_eq!(sum("nan", "1"), None);
    }
}
