//! Hashing and comparing the names of keys, fields and members.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::sync::LazyLock;

use foldhash::SharedSeed;
use foldhash::quality::FoldHasher;

/// Drawn from the kernel for each process, so that clients cannot prepare colliding keys.
static SEED: LazyLock<(u64, SharedSeed)> = LazyLock::new(|| {
    let random = RandomState::new();
    (random.hash_one(0), SharedSeed::from_u64(random.hash_one(1)))
});

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct KeyHash(pub u64);

/// A key with its hash.
#[derive(Clone, Copy)]
pub struct Key<'a> {
    pub bytes: &'a [u8],
    pub hash: KeyHash,
}

impl<'a> Key<'a> {
    #[inline(always)]
    pub fn new(bytes: &'a [u8]) -> Self {
        let (seed, shared) = &*SEED;
        let mut hasher = FoldHasher::with_seed(*seed, shared);
        hasher.write(bytes);
        Self { bytes, hash: KeyHash(hasher.finish()) }
    }
}

/// Equality, with no call for names of the usual lengths.
#[inline(always)]
pub fn same(a: &[u8], b: &[u8]) -> bool {
    #[inline(always)]
    fn at_both_ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        a.last_chunk::<N>() == b.last_chunk::<N>() && a.first_chunk::<N>() == b.first_chunk::<N>()
    }
    a.len() == b.len()
        && match a.len() {
            8..=16 => at_both_ends::<8>(a, b),
            17..=32 => at_both_ends::<16>(a, b),
            4..8 => at_both_ends::<4>(a, b),
            2..4 => at_both_ends::<2>(a, b),
            _ => a.last() == b.last() && a == b,
        }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_the_same_only_if_every_byte_is() {
        for len in 0..40 {
            let name = vec![b'a'; len];
            assert!(same(&name, &name.clone()) && !same(&name, &vec![b'a'; len + 1]));
            for index in 0..len {
                let mut other = name.clone();
                other[index] = b'b';
                assert!(!same(&name, &other), "byte {index} of {len}");
            }
        }
    }
}
