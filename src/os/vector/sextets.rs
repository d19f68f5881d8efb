//! Numbers of six bits, packed four to three bytes with the lowest bit first.
//!
//! Wherever there are both, `packed` has three bytes for every four `numbers`.

/// Brings each number up to its packed counterpart.
pub fn raise_to(numbers: &mut [u8], packed: &[u8]) {
    assert_eq!(numbers.len() * 3, packed.len() * 4);
    #[cfg(target_arch = "x86_64")]
    if super::has_avx2() {
        // SAFETY: the processor has AVX2.
        return unsafe { avx2::raise_to(numbers, packed) };
    }
    portable::raise_to(numbers, packed);
}

/// Every number is below 64.
pub fn pack(numbers: &[u8], packed: &mut [u8]) {
    assert_eq!(numbers.len() * 3, packed.len() * 4);
    #[cfg(target_arch = "x86_64")]
    if super::has_avx2() {
        // SAFETY: the processor has AVX2.
        return unsafe { avx2::pack(numbers, packed) };
    }
    portable::pack(numbers, packed);
}

/// How many of the numbers have each value. Every number is below 64.
pub fn tally(numbers: &[u8]) -> [u32; 64] {
    #[cfg(target_arch = "x86_64")]
    if super::has_avx2() {
        // SAFETY: the processor has AVX2.
        return unsafe { avx2::tally(numbers) };
    }
    portable::tally(numbers)
}

mod portable {
    pub fn tally(numbers: &[u8]) -> [u32; 64] {
        let mut counts = [0; 64];
        for number in numbers {
            counts[usize::from(number % 64)] += 1;
        }
        counts
    }

    pub fn raise_to(numbers: &mut [u8], packed: &[u8]) {
        for (four, &[a, b, c]) in numbers.as_chunks_mut::<4>().0.iter_mut().zip(packed.as_chunks().0) {
            let bits = u32::from_le_bytes([a, b, c, 0]);
            for (index, number) in four.iter_mut().enumerate() {
                *number = (*number).max((bits >> (6 * index)) as u8 & 0x3f);
            }
        }
    }

    pub fn pack(numbers: &[u8], packed: &mut [u8]) {
        for (&[a, b, c, d], three) in numbers.as_chunks().0.iter().zip(packed.as_chunks_mut().0) {
            *three = [a | b << 6, b >> 2 | c << 4, c >> 4 | d << 2];
        }
    }
}

/// A step of packing or unpacking takes 32 numbers, 16 in each half of a vector. A half reaches four bytes past its own twelve,
/// so the last step is left to the portable code.
#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    const REACH: usize = 28;

    /// A pass over a block counts four values. Passes end when every number has been counted, which is
    /// soon if the numbers are small.
    #[target_feature(enable = "avx2")]
    pub fn tally(numbers: &[u8]) -> [u32; 64] {
        /// Too few to overflow a byte's count.
        const VECTORS_IN_BLOCK: usize = 64;
        let (vectors, rest) = numbers.as_chunks::<32>();
        let mut counts = super::portable::tally(rest);
        let zero = _mm256_setzero_si256();
        for block in vectors.chunks(VECTORS_IN_BLOCK) {
            let mut left = block.len() as u32 * 32;
            for (group, counts) in counts.as_chunks_mut::<4>().0.iter_mut().enumerate() {
                let mut lanes = [zero; 4];
                for vector in block {
                    // SAFETY: it has 32 bytes.
                    let vector = unsafe { _mm256_loadu_si256(vector.as_ptr().cast()) };
                    for (index, lanes) in lanes.iter_mut().enumerate() {
                        let value = _mm256_set1_epi8((group * 4 + index) as i8);
                        *lanes = _mm256_sub_epi8(*lanes, _mm256_cmpeq_epi8(vector, value));
                    }
                }
                for (count, lanes) in counts.iter_mut().zip(lanes) {
                    let sums = _mm256_sad_epu8(lanes, zero);
                    let sums =
                        _mm_add_epi64(_mm256_castsi256_si128(sums), _mm256_extracti128_si256::<1>(sums));
                    let found = (_mm_cvtsi128_si64(sums) + _mm_extract_epi64::<1>(sums)) as u32;
                    *count += found;
                    left -= found;
                }
                if left == 0 {
                    break;
                }
            }
        }
        counts
    }

    #[target_feature(enable = "avx2")]
    pub fn raise_to(mut numbers: &mut [u8], mut packed: &[u8]) {
        let spread = _mm_setr_epi8(0, 1, 2, -1, 3, 4, 5, -1, 6, 7, 8, -1, 9, 10, 11, -1);
        let spread = _mm256_broadcastsi128_si256(spread);
        while packed.len() >= REACH && numbers.len() >= 32 {
            // SAFETY: the loop's condition covers both reads.
            let (bytes, old) = unsafe {
                (
                    _mm256_loadu2_m128i(packed.as_ptr().add(12).cast(), packed.as_ptr().cast()),
                    _mm256_loadu_si256(numbers.as_ptr().cast()),
                )
            };
            let fours = _mm256_shuffle_epi8(bytes, spread);
            let twos = _mm256_blend_epi16::<0xaa>(fours, _mm256_slli_epi32::<4>(fours));
            let even = _mm256_and_si256(twos, _mm256_set1_epi16(0x003f));
            let odd = _mm256_and_si256(_mm256_slli_epi16::<2>(twos), _mm256_set1_epi16(0x3f00));
            let raised = _mm256_max_epu8(old, _mm256_or_si256(even, odd));
            // SAFETY: as above.
            unsafe { _mm256_storeu_si256(numbers.as_mut_ptr().cast(), raised) };
            numbers = &mut numbers[32..];
            packed = &packed[24..];
        }
        super::portable::raise_to(numbers, packed);
    }

    #[target_feature(enable = "avx2")]
    pub fn pack(mut numbers: &[u8], mut packed: &mut [u8]) {
        let gather = _mm_setr_epi8(0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, -1, -1, -1, -1);
        let gather = _mm256_broadcastsi128_si256(gather);
        while packed.len() >= REACH && numbers.len() >= 32 {
            // SAFETY: the loop's condition covers the read.
            let ones = unsafe { _mm256_loadu_si256(numbers.as_ptr().cast()) };
            let twos = _mm256_maddubs_epi16(ones, _mm256_set1_epi16(1 << 14 | 1));
            let fours = _mm256_madd_epi16(twos, _mm256_set1_epi32(1 << 28 | 1));
            let bytes = _mm256_shuffle_epi8(fours, gather);
            // SAFETY: it covers both writes too. The second replaces the padding of the first.
            unsafe {
                _mm_storeu_si128(packed.as_mut_ptr().cast(), _mm256_castsi256_si128(bytes));
                _mm_storeu_si128(packed.as_mut_ptr().add(12).cast(), _mm256_extracti128_si256::<1>(bytes));
            }
            numbers = &numbers[32..];
            packed = &mut packed[24..];
        }
        super::portable::pack(numbers, packed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vectors_and_portable_code_agree() {
        let mut random = fastrand::Rng::with_seed(8);
        for (groups, highest) in
            (0..70).map(|groups| (groups, 63)).chain([0, 5, 20, 63].map(|highest| (4096, highest)))
        {
            let mut draw = || (0..groups * 4).map(|_| random.u8(..=highest)).collect::<Vec<_>>();
            let numbers = draw();
            let others = draw();
            let mut packed = vec![0; groups * 3];
            let mut expected = packed.clone();
            pack(&numbers, &mut packed);
            portable::pack(&numbers, &mut expected);
            assert_eq!(packed, expected);
            assert_eq!(tally(&numbers), portable::tally(&numbers));
            for raise in [raise_to, portable::raise_to] {
                let mut raised = others.clone();
                raise(&mut raised, &packed);
                assert!(raised.iter().eq(numbers.iter().zip(&others).map(|(a, b)| a.max(b))));
            }
        }
    }
}
