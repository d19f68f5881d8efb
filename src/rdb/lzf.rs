//! LZF, the compression of strings in snapshots.
//!
//! ```text
//! 000LLLLL bytes...            L + 1 literal bytes
//! LLLDDDDD DDDDDDDD            copy L + 2 bytes from D + 1 back, L in 1..=6
//! 111DDDDD LLLLLLLL DDDDDDDD   copy L + 9 bytes
//! ```
//!
//! The `lzf` crate sets up a 64K-entry table for each string and sizes its output from the declared
//! length. Snapshots hold millions of short strings, and their lengths are not to be trusted.

const LONGEST_RUN: usize = 32;
const LONGEST_COPY: usize = 264;
const FARTHEST: usize = 8192;
const TABLE_BITS: u32 = 12;
/// Ids, tokens and digests do not shrink, and finding that out costs more than all else in saving
/// them. So once this many strings of about one length have failed in a row, only samples are tried.
const PATIENCE: u32 = 64;
const SAMPLE_EVERY: u32 = 32;
/// Noise of this length is passed over cheaply, so it is always tried.
const ALWAYS_TRIED: usize = 4096;

/// Remembers where each 4-byte sequence was last seen. Stale places from earlier strings are
/// harmless, since every candidate is compared, so the table is never cleared.
pub struct Compressor {
    seen: Box<[u32; 1 << TABLE_BITS]>,
    out: Vec<u8>,
    /// Strings left as they were since the last that shrank, by the power of two of their length.
    failures: [u32; ALWAYS_TRIED.ilog2() as usize],
}

impl Default for Compressor {
    fn default() -> Self {
        Self { seen: Box::new([0; 1 << TABLE_BITS]), out: Vec::new(), failures: Default::default() }
    }
}

impl Compressor {
    /// The compressed form, if that seems worth looking for and saves more than its own header.
    #[inline]
    pub fn compress(&mut self, input: &[u8]) -> Option<&[u8]> {
        let class = input.len().checked_ilog2()? as usize;
        let failures = self.failures.get(class).copied().unwrap_or(0);
        let shrank = (failures < PATIENCE || failures.is_multiple_of(SAMPLE_EVERY)) && self.shrink(input);
        if let Some(count) = self.failures.get_mut(class) {
            *count = if shrank { 0 } else { failures.wrapping_add(1) };
        }
        shrank.then_some(&self.out)
    }

    #[inline(never)]
    fn shrink(&mut self, input: &[u8]) -> bool {
        let word_at = |at: usize| input.get(at..)?.first_chunk().map(|&word| u32::from_le_bytes(word));
        self.out.clear();
        let mut at = 0;
        let mut emitted = 0;
        while let Some(word) = word_at(at) {
            let slot = &mut self.seen[(word.wrapping_mul(0x9e37_79b1) >> (32 - TABLE_BITS)) as usize];
            let earlier = std::mem::replace(slot, at as u32) as usize;
            // Clamping rather than testing keeps the one branch below predictable on noise.
            let source = earlier.min(at);
            let distance = at - source;
            if (word_at(source) == Some(word)) & (distance.wrapping_sub(1) < FARTHEST) {
                let pairs = input[source..].iter().zip(&input[at..]).take(LONGEST_COPY);
                let len = pairs.take_while(|(a, b)| a == b).count();
                self.literals(&input[emitted..at]);
                self.copy(distance - 1, len - 2);
                at += len;
                emitted = at;
            } else {
                // The longer nothing matches, the more is skipped: noise is passed over quickly.
                at += 1 + ((at - emitted) >> 5);
            }
        }
        if emitted == 0 {
            return false;
        }
        self.literals(&input[emitted..]);
        self.out.len() + 4 < input.len()
    }

    fn literals(&mut self, bytes: &[u8]) {
        for run in bytes.chunks(LONGEST_RUN) {
            self.out.push(run.len() as u8 - 1);
            self.out.extend_from_slice(run);
        }
    }

    fn copy(&mut self, distance: usize, len: usize) {
        self.out.push((len.min(7) << 5 | distance >> 8) as u8);
        self.out.extend(len.checked_sub(7).map(|more| more as u8));
        self.out.push(distance as u8);
    }
}

/// Appends what `input` expands to. `None` unless that is exactly `len` bytes.
pub fn expand(mut input: &[u8], len: usize, out: &mut Vec<u8>) -> Option<()> {
    let start = out.len();
    while let Some(&control) = input.split_off_first() {
        let control = usize::from(control);
        if control < LONGEST_RUN {
            out.extend_from_slice(input.split_off(..=control)?);
        } else {
            let more = if control >> 5 == 7 { usize::from(*input.split_off_first()?) } else { 0 };
            let distance = ((control & 31) << 8 | usize::from(*input.split_off_first()?)) + 1;
            let source = start + (out.len() - start).checked_sub(distance)?;
            let end = out.len() + (control >> 5) + more + 2;
            while out.len() < end {
                out.extend_from_within(source..out.len().min(source + end - out.len()));
            }
        }
        if out.len() - start > len {
            return None;
        }
    }
    (out.len() - start == len).then_some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_compressed_expands_to_itself() {
        let mut random = fastrand::Rng::with_seed(5);
        let mut compressor = Compressor::default();
        let mut shrunk = 0;
        for round in 0..2000 {
            let len = random.usize(..if round % 50 == 0 { 40_000 } else { 600 });
            let alphabet = random.u8(1..6);
            let input: Vec<u8> = (0..len).map(|_| random.u8(..alphabet)).collect();
            if let Some(packed) = compressor.compress(&input) {
                let mut out = Vec::new();
                assert_eq!(expand(packed, len, &mut out), Some(()));
                assert_eq!(out, input);
                shrunk += 1;
            }
        }
        assert!(shrunk > 1000);
    }

    #[test]
    fn noise_delays_compression_briefly_and_only_at_its_own_length() {
        let mut random = fastrand::Rng::with_seed(6);
        let mut compressor = Compressor::default();
        for _ in 0..1001 {
            let noise: Vec<u8> = (0..40).map(|_| random.u8(..)).collect();
            assert!(compressor.compress(&noise).is_none());
        }
        assert!(compressor.compress(&[b'x'; 100]).is_some());
        let missed = (0..1000).filter(|_| compressor.compress(&[b'x'; 40]).is_none()).count();
        assert!((1..SAMPLE_EVERY as usize).contains(&missed), "{missed}");
    }

    #[test]
    fn a_wrong_length_or_distance_is_refused() {
        assert_eq!(expand(&[0, b'a', 0x20, 0], 4, &mut Vec::new()), Some(()));
        assert_eq!(expand(&[0, b'a', 0x20, 0], usize::MAX, &mut Vec::new()), None);
        assert_eq!(expand(&[0, b'a', 0x20, 1], 4, &mut Vec::new()), None);
    }
}
