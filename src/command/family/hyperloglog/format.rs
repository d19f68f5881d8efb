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

use super::estimate::{REGISTERS, Tally};
use crate::command::{Error, Result};
use crate::keyspace::Text;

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
            let last = runs(self.0).take(REGISTERS).last();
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
        let mut tally = Tally::default();
        if self.check()?.is_dense() {
            for value in self.dense_registers() {
                tally.add(value, 1);
            }
        } else {
            for (_, run) in runs(self.0) {
                tally.add(run.value, run.len);
            }
        }
        Ok(tally.estimate())
    }

    /// The sketch has been checked.
    pub fn merge_into(self, registers: &mut [u8]) {
        if self.is_dense() {
            for (n, value) in self.dense_registers().enumerate() {
                registers[n] = registers[n].max(value);
            }
            return;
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

    fn dense_registers(self) -> impl Iterator<Item = u8> + use<'a> {
        self.0[HEADER..].as_chunks().0.iter().flat_map(|&[a, b, c]| {
            let four = u32::from_le_bytes([a, b, c, 0]);
            [0, 6, 12, 18].map(|shift| (four >> shift) as u8 & 0x3f)
        })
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
    let mut at = HEADER;
    let mut register = 0;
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
        let mut sparse = text.bytes().to_vec();
        unplaced = wanted.find(|&(register, value)| {
            let outcome = raise_sparse(&mut sparse, register, value);
            raised |= outcome == Some(true);
            outcome.is_none()
        });
        if raised {
            text.set(&sparse);
        }
    }
    if unplaced.is_some() {
        make_dense(text);
    }
    for (register, value) in unplaced.into_iter().chain(wanted) {
        raised |= raise_dense(text.padded_to(DENSE_LEN), register, value);
    }
    if raised {
        forget_count(text);
    }
    raised
}

pub fn forget_count(text: &mut Text) {
    text.padded_to(HEADER)[HEADER - 1] |= STALE;
}

/// The sketch has been checked.
pub fn make_dense(text: &mut Text) {
    if Sketch(text.bytes()).is_dense() {
        return;
    }
    let mut dense = text.bytes()[..HEADER].to_vec();
    dense[ENCODING_AT] = DENSE;
    dense.resize(DENSE_LEN, 0);
    for (place, run) in runs(text.bytes()).filter(|(_, run)| run.value > 0) {
        for n in place.register..place.register + run.len {
            _ = raise_dense(&mut dense, n, run.value);
        }
    }
    text.set(&dense);
}

fn raise_dense(dense: &mut [u8], register: usize, value: u8) -> bool {
    let group = &mut dense[HEADER + register / 4 * 3..][..3];
    let shift = register % 4 * 6;
    let four = u32::from_le_bytes([group[0], group[1], group[2], 0]);
    let lower = four >> shift & 0x3f < u32::from(value);
    if lower {
        group.copy_from_slice(&(four & !(0x3f << shift) | u32::from(value) << shift).to_le_bytes()[..3]);
    }
    lower
}

/// Returns whether the register was lower, or `None` if the sparse form cannot take the change.
fn raise_sparse(sparse: &mut Vec<u8>, register: usize, value: u8) -> Option<bool> {
    let mut previous = HEADER;
    let (place, run) = runs(sparse).find(|(place, run)| {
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
                text.padded_to(at + 1)[at] ^= 1 << random.u8(..8);
                let Ok(sketch) = Sketch::open(text.bytes()).and_then(Sketch::check) else { return };
                let mut expected = vec![0; REGISTERS];
                let mut found = vec![0; REGISTERS];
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
