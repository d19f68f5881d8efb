//! The 80-bit floats in which Redis on x86 computes INCRBYFLOAT, in software.
//!
//! Doubles would not do: users see 0.1 + 0.2 as `0.3`, and expect to go on seeing that.

use rustc_apfloat::ieee::X87DoubleExtended as Extended;
use rustc_apfloat::{Float, Round, Status};

use crate::resp::number::{parse_i64, parse_soft_float};

const LONGEST_TEXT: usize = 5 * 1024;
const DECIMALS: usize = 17;

#[derive(Clone, Copy)]
pub struct LongDouble(Extended);

impl LongDouble {
    pub fn parse(text: &[u8]) -> Option<Self> {
        if let Some(integer) = parse_i64(text) {
            return Some(Self(Extended::from_i128(integer.into()).value));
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
        let significand = bits & u128::from(u64::MAX);
        let exponent = (bits >> 64 & 0x7fff) as i32 - 16383 - 63;
        let digits = match u32::try_from(exponent) {
            Ok(doublings) => doubled(significand as u64, doublings),
            Err(_) => with_decimals(significand, exponent.unsigned_abs()),
        };
        Some(if sum.is_negative() && digits != "0" { format!("-{digits}") } else { digits })
    }
}

/// `significand / 2^halvings`, rounded to nearest, ties to even.
fn with_decimals(significand: u128, halvings: u32) -> String {
    let unit = 10u128.pow(DECIMALS as u32);
    let halvings = halvings.min(127);
    let scaled = significand * unit;
    let half = 1u128 << (halvings - 1);
    let rounded = (scaled + half - 1 + (scaled >> halvings & 1)) >> halvings;
    let text = format!("{}.{:0DECIMALS$}", rounded / unit, rounded % unit);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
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
