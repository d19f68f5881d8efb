//! The bytes of a HyperLogLog, as Redis stores them.
//!
//! ```text
//! | "HYLL" | 0 dense, 1 sparse | 3 unused | count: 8 bytes, little-endian, top bit if stale | registers
//! ```
//!
//! Dense registers take six bits each, lowest bit first. Sparse ones are runs of one value:
//!
//! ```text
//! 00nnnnnn            n + 1 zeros
//! 01nnnnnn nnnnnnnn   n + 1 zeros
//! 1vvvvvnn            n + 1 registers that hold v + 1
//! ```
//!
//! The same registers can be spelled in many ways. PFADD is logged as itself and the value is a
//! string that anyone may read, so an update here must choose the very spelling that Redis does.

use std::borrow::Cow;

use super::estimate::{REGISTERS, Registers, Tally};
use crate::command::{Error, Result};
use crate::keyspace::Text;
use crate::os::vector::sextets;

const HEADER: usize = 16;
const ENCODING_AT: usize = 4;
const DENSE: u8 = 0;
const SPARSE: u8 = 1;
const STALE: u8 = 0x80;
const DENSE_LEN: usize = HEADER + REGISTERS * 6 / 8;

/// Redis's default `hll-sparse-max-bytes`.
const LONGEST_SPARSE: usize = 3000;
const HIGHEST_SPARSE_VALUE: u8 = 32;
const LONGEST_VALUE_RUN: usize = 4;
const LONGEST_SHORT_ZERO_RUN: usize = 64;
/// How many times Redis tries to join a run to the next, from the one before a change.
const JOIN_ATTEMPTS: usize = 5;

pub const EMPTY: &[u8] = b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\x80\x7f\xff";

/// A string with a valid header.
#[derive(Clone, Copy)]
pub struct Sketch<'a>(&'a [u8]);

impl<'a> Sketch<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        match (bytes, bytes.len()) {
            ([b'H', b'Y', b'L', b'L', DENSE, ..], DENSE_LEN)
            | ([b'H', b'Y', b'L', b'L', SPARSE, ..], HEADER..) => Ok(Self(bytes)),
            _ => Err(Error::fixed("WRONGTYPE Key is not a valid HyperLogLog string value.")),
        }
    }

    pub fn is_dense(self) -> bool {
        self.0[ENCODING_AT] == DENSE
    }

    /// Refuses runs that are cut short, or that do not cover every register exactly.
    pub fn check(self) -> Result<Self> {
        let covers = || {
            let last =
                runs_near(self.0, REGISTERS - 1).find(|(place, run)| place.register + run.len >= REGISTERS);
            last.is_some_and(|(place, run)| {
                place.register + run.len == REGISTERS && place.bytes.end == self.0.len()
            })
        };
        if self.is_dense() || covers() {
            Ok(self)
        } else {
            Err(Error::fixed("INVALIDOBJ Corrupted HLL object detected"))
        }
    }

    pub fn count(self) -> Result<i64> {
        if let Some(count @ 0..) = self.0[..HEADER].last_chunk().map(|&bytes| i64::from_le_bytes(bytes)) {
            return Ok(count);
        }
        if self.check()?.is_dense() {
            let mut registers = [0; REGISTERS];
            self.merge_into(&mut registers);
            return Ok(Tally::of(&registers).estimate());
        }
        let mut tally = Tally::default();
        for (_, run) in runs(self.0) {
            tally.add(run.value, run.len);
        }
        Ok(tally.estimate())
    }

    /// The sketch has been checked.
    pub fn merge_into(self, registers: &mut Registers) {
        if self.is_dense() {
            return sextets::raise_to(registers, &self.0[HEADER..]);
        }
        for (place, run) in runs(self.0).filter(|(_, run)| run.value > 0) {
            for old in &mut registers[place.register..][..run.len] {
                *old = run.value.max(*old);
            }
        }
    }

    /// The runs of a sparse one, as PFDEBUG DECODE gives them.
    pub fn describe_runs(self) -> String {
        let describe = |(place, run): (Place, Run)| match (run.value, place.bytes.len()) {
            (0, 1) => format!("z:{}", run.len),
            (0, _) => format!("Z:{}", run.len),
            (value, _) => format!("v:{value},{}", run.len),
        };
        runs(self.0).map(describe).collect::<Vec<_>>().join(" ")
    }
}

#[derive(Clone, Copy)]
struct Run {
    value: u8,
    len: usize,
}

impl Run {
    /// The run that `bytes` start with, and how many of them it takes.
    #[inline]
    fn decode(bytes: &[u8]) -> Option<(Self, usize)> {
        let (value, extra, size) = match *bytes {
            [code @ 0x80..=0xff, ..] => ((code >> 2 & 0x1f) + 1, u16::from(code & 3), 1),
            [code @ 0..0x40, ..] => (0, u16::from(code), 1),
            [high, low, ..] => (0, u16::from_be_bytes([high & 0x3f, low]), 2),
            _ => return None,
        };
        Some((Self { value, len: usize::from(extra) + 1 }, size))
    }

    fn encode(self) -> impl Iterator<Item = u8> + Clone {
        let extra = self.len.saturating_sub(1);
        let (bytes, size) = match (self.value, self.len) {
            (_, 0) => ([0, 0], 0),
            (0, ..=LONGEST_SHORT_ZERO_RUN) => ([extra as u8, 0], 1),
            (0, _) => ((0x4000 | extra as u16).to_be_bytes(), 2),
            (value, _) => ([0x80 | (value - 1) << 2 | extra as u8, 0], 1),
        };
        bytes.into_iter().take(size)
    }
}

/// Where a run is: in the string, and among the registers.
struct Place {
    bytes: std::ops::Range<usize>,
    register: usize,
}

#[inline]
fn runs(sparse: &[u8]) -> impl Iterator<Item = (Place, Run)> {
    runs_from(sparse, HEADER, 0)
}

/// How many registers eight codes cover, unless one of them takes two bytes.
#[inline]
fn registers_in(codes: [u8; 8]) -> Option<usize> {
    const EACH_BYTE: u64 = u64::MAX / 0xff;
    const EACH_PAIR: u64 = u64::MAX / 0xffff;
    let codes = u64::from_le_bytes(codes);
    let values = codes >> 7 & EACH_BYTE;
    let long_zeros = codes >> 6 & EACH_BYTE & !values;
    let extras = codes & (0x3f * EACH_BYTE - 0x3c * values);
    let pairs = (extras + (extras >> 8)) & (0xff * EACH_PAIR);
    (long_zeros == 0).then(|| 8 + (pairs.wrapping_mul(EACH_PAIR) >> 48) as usize)
}

/// The runs from shortly before the one that holds `wanted`. The run before that is among them.
fn runs_near(sparse: &[u8], wanted: usize) -> impl Iterator<Item = (Place, Run)> {
    let mut before = (HEADER, 0);
    let mut at = HEADER;
    let mut register = 0;
    while let Some(&codes) = sparse[at..].first_chunk() {
        let one_run = || Run::decode(&codes).map(|(run, size)| (run.len, size));
        let Some((covered, size)) = registers_in(codes).map(|covered| (covered, 8)).or_else(one_run) else {
            break;
        };
        if register + covered > wanted {
            break;
        }
        before = (at, register);
        at += size;
        register += covered;
    }
    runs_from(sparse, before.0, before.1)
}

#[inline]
fn runs_from(sparse: &[u8], mut at: usize, mut register: usize) -> impl Iterator<Item = (Place, Run)> {
    std::iter::from_fn(move || {
        let (run, size) = Run::decode(&sparse[at..])?;
        let place = Place { bytes: at..at + size, register };
        at += size;
        register += run.len;
        Some((place, run))
    })
}

/// Brings registers of a checked sketch up to the given values. Returns whether any was lower.
pub fn raise(text: &mut Text, mut wanted: impl Iterator<Item = (usize, u8)>) -> bool {
    let mut raised = false;
    let mut unplaced = None;
    if !Sketch(text.bytes()).is_dense() {
        let mut sparse = Cow::Borrowed(text.bytes());
        unplaced = wanted.find(|&(register, value)| {
            let outcome = raise_sparse(&mut sparse, register, value);
            raised |= outcome == Some(true);
            outcome.is_none()
        });
        if let Cow::Owned(sparse) = sparse {
            text.set(&sparse);
        }
    }
    if unplaced.is_some() {
        make_dense(text);
    }
    for (register, value) in unplaced.into_iter().chain(wanted) {
        raised |= raise_dense(text, register, value);
    }
    if raised {
        forget_count(text);
    }
    raised
}

pub fn forget_count(text: &mut Text) {
    text.bytes_mut()[HEADER - 1] |= STALE;
}

/// The sketch has been checked.
pub fn make_dense(text: &mut Text) {
    if Sketch(text.bytes()).is_dense() {
        return;
    }
    let mut registers = [0; REGISTERS];
    Sketch(text.bytes()).merge_into(&mut registers);
    text.set(&dense_of(text, &registers));
}

fn dense_of(text: &Text, registers: &Registers) -> [u8; DENSE_LEN] {
    let mut dense = [0; DENSE_LEN];
    dense[..HEADER].copy_from_slice(&text.bytes()[..HEADER]);
    dense[ENCODING_AT] = DENSE;
    sextets::pack(registers, &mut dense[HEADER..]);
    dense
}

/// Makes a sketch dense, with these registers and no count. Returns whether that changed it.
pub fn set_dense(text: &mut Text, registers: &Registers) -> bool {
    let mut dense = dense_of(text, registers);
    dense[HEADER - 1] |= STALE;
    let differs = text.bytes() != dense;
    if differs {
        text.set(&dense);
    }
    differs
}

#[inline]
fn raise_dense(text: &mut Text, register: usize, value: u8) -> bool {
    let at = HEADER + register / 4 * 3;
    let group = &text.bytes()[at..at + 3];
    let shift = register % 4 * 6;
    let four = u32::from_le_bytes([group[0], group[1], group[2], 0]);
    let lower = four >> shift & 0x3f < u32::from(value);
    if lower {
        let raised = four & !(0x3f << shift) | u32::from(value) << shift;
        text.bytes_mut()[at..at + 3].copy_from_slice(&raised.to_le_bytes()[..3]);
    }
    lower
}

/// Returns whether the register was lower, or `None` if the sparse form cannot take the change.
fn raise_sparse(sparse: &mut Cow<[u8]>, register: usize, value: u8) -> Option<bool> {
    let mut previous = HEADER;
    let (place, run) = runs_near(sparse, register).find(|(place, run)| {
        let holds = register < place.register + run.len;
        previous = if holds { previous } else { place.bytes.start };
        holds
    })?;
    if run.value >= value {
        return Some(false);
    } else if value > HIGHEST_SPARSE_VALUE {
        return None;
    }
    let before = register - place.register;
    let pieces =
        [Run { len: before, ..run }, Run { value, len: 1 }, Run { len: run.len - before - 1, ..run }];
    let codes = pieces.into_iter().flat_map(Run::encode);
    let growth = codes.clone().count().saturating_sub(place.bytes.len());
    if growth > 0 && sparse.len() + growth > LONGEST_SPARSE {
        return None;
    }
    let sparse = sparse.to_mut();
    sparse.splice(place.bytes, codes);
    (0..JOIN_ATTEMPTS).try_fold(previous, |at, _| join_or_pass(sparse, at));
    Some(true)
}

/// Joins the run at `at` to the next if they fit in one. Returns where to try next.
fn join_or_pass(sparse: &mut Vec<u8>, at: usize) -> Option<usize> {
    let (run, size) = Run::decode(&sparse[at..])?;
    let (next, _) = Run::decode(&sparse[at + size..])?;
    if run.value == 0 || run.value != next.value || run.len + next.len > LONGEST_VALUE_RUN {
        return Some(at + size);
    }
    sparse.splice(at..at + 2, Run { len: run.len + next.len, ..run }.encode());
    Some(at)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keyspace::Typed;

    #[test]
    fn leaping_over_runs_finds_the_run_that_walking_does_and_the_one_before() {
        let mut random = fastrand::Rng::with_seed(2);
        for count in [0, 5, 200, 1200] {
            Text::build(b"key", |text| {
                text.set(EMPTY);
                raise(text, (0..count).map(|_| (random.usize(..REGISTERS), random.u8(1..=32))));
                let mut previous = None;
                for (place, run) in runs(text.bytes()) {
                    for wanted in [place.register, place.register + run.len - 1] {
                        let near =
                            runs_near(text.bytes(), wanted).map(|(place, _)| (place.bytes, place.register));
                        let near: Vec<_> = near.take_while(|(_, register)| *register <= wanted).collect();
                        assert_eq!(near.last(), Some(&(place.bytes.clone(), place.register)));
                        assert_eq!(near.iter().rev().nth(1), previous.as_ref());
                    }
                    previous = Some((place.bytes, place.register));
                }
            });
        }
    }

    #[test]
    fn a_damaged_value_is_refused_or_takes_updates_as_a_whole_one_does() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut accepted = 0;
        for _ in 0..300 {
            Text::build(b"key", |text| {
                let mut updates =
                    || (0..40).map(|_| (random.usize(..60), random.u8(1..4))).collect::<Vec<_>>();
                let first = updates();
                let second = updates();
                text.set(EMPTY);
                raise(text, first.into_iter());
                let at = random.usize(..=text.bytes().len());
                text.pad_to(at + 1).unwrap();
                text.bytes_mut()[at] ^= 1 << random.u8(..8);
                let Ok(sketch) = Sketch::open(text.bytes()).and_then(Sketch::check) else { return };
                let mut expected = [0; REGISTERS];
                let mut found = [0; REGISTERS];
                sketch.merge_into(&mut expected);
                for &(n, value) in &second {
                    expected[n] = expected[n].max(value);
                }
                raise(text, second.into_iter());
                Sketch::open(text.bytes()).and_then(Sketch::check).unwrap().merge_into(&mut found);
                assert!(found == expected);
                accepted += 1;
            });
        }
        assert!((50..250).contains(&accepted), "{accepted}");
    }
}
