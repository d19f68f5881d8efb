//! From elements to registers, and from registers to a count.
//!
//! The hash and its seed are part of Redis's stored format. The estimator is the one Redis uses:
//! Otmar Ertl's improved raw estimator, which needs no table of corrections.

use crate::os::vector::sextets;

const INDEX_BITS: u32 = 14;
pub const REGISTERS: usize = 1 << INDEX_BITS;
pub type Registers = [u8; REGISTERS];
/// The bits of a hash that are left once the register is chosen.
const RUN_BITS: usize = 64 - INDEX_BITS as usize;

/// Austin Appleby's MurmurHash64A.
fn murmur(bytes: &[u8]) -> u64 {
    const SEED: u64 = 0xadc8_3b19;
    const FACTOR: u64 = 0xc6a4_a793_5bd1_e995;
    let scale = |value: u64| value.wrapping_mul(FACTOR);
    let fold = |value: u64| value ^ (value >> 47);
    let (words, tail) = bytes.as_chunks();
    let mixed = words.iter().map(|&word| scale(fold(scale(u64::from_le_bytes(word)))));
    let last = tail.iter().map(|&byte| u64::from(byte)).rev().reduce(|word, byte| word << 8 | byte);
    fold(scale(fold(
        mixed.chain(last).fold(SEED ^ scale(bytes.len() as u64), |hash, word| scale(hash ^ word)),
    )))
}

/// The register that an element falls in, and the value that it calls for there.
pub fn observe(element: &[u8]) -> (usize, u8) {
    let hash = murmur(element);
    (hash as usize % REGISTERS, (hash >> INDEX_BITS).trailing_zeros().min(RUN_BITS as u32) as u8 + 1)
}

/// How many registers hold each value.
pub struct Tally([u32; 64]);

impl Default for Tally {
    fn default() -> Self {
        Self([0; 64])
    }
}

impl Tally {
    pub fn of(registers: &Registers) -> Self {
        Self(sextets::tally(registers))
    }

    #[inline]
    pub fn add(&mut self, value: u8, registers: usize) {
        self.0[usize::from(value % 64)] += registers as u32;
    }

    pub fn estimate(&self) -> i64 {
        const ALPHA: f64 = 0.5 / std::f64::consts::LN_2;
        let all = REGISTERS as f64;
        let holding = |value: usize| f64::from(self.0[value]);
        let saturated = all * tau(1.0 - holding(RUN_BITS + 1) / all);
        let middle = (1..=RUN_BITS).rev().fold(saturated, |sum, value| (sum + holding(value)) / 2.0);
        (ALPHA * all * all / (middle + all * sigma(holding(0) / all))).round() as i64
    }
}

/// Adds terms until they are too small to count.
fn converged(mut sum: f64, mut terms: impl Iterator<Item = f64>) -> f64 {
    while let Some(next) = terms.next().map(|term| sum + term).filter(|&next| next != sum) {
        sum = next;
    }
    sum
}

/// x + Σ x^(2^k) 2^(k-1), which makes up for the registers that are still zero.
fn sigma(x: f64) -> f64 {
    let powers = std::iter::successors(Some(x * x), |power| Some(power * power));
    let weights = std::iter::successors(Some(1.0), |weight| Some(weight * 2.0));
    converged(x, powers.zip(weights).map(|(power, weight)| power * weight))
}

/// (1 - x - Σ (1 - x^(2^-k))² 2^-k) / 3, which makes up for the registers that can go no higher.
fn tau(x: f64) -> f64 {
    let roots = std::iter::successors(Some(x.sqrt()), |root| Some(root.sqrt()));
    converged(1.0 - x, roots.zip(1..).map(|(root, k)| -(1.0 - root).powi(2) / 2f64.powi(k))) / 3.0
}
