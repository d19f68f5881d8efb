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
const SHORTEST_MATCH: usize = 4;
const LONGEST_COPY: usize = 264;
const FARTHEST: usize = 8192;
/// A copy of bytes that were only just written waits for those writes. So a source this near is kept for
/// the next match, which is then further from it.
const NEAR: usize = 64;
const TABLE_BITS: u32 = 12;
/// Bytes are moved in pieces of this size, which may overshoot. So buffers are longer than their contents.
const PIECE: usize = 32;
/// The input is compressed this much at a time, from a copy that a piece can be read past the end of.
const STRETCH: usize = 256 << 10;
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
    stretch: Vec<u8>,
    out: Vec<u8>,
    /// Strings left as they were since the last that shrank, by the power of two of their length.
    failures: [u32; ALWAYS_TRIED.ilog2() as usize],
}

impl Default for Compressor {
    fn default() -> Self {
        Self {
            seen: Box::new([0; 1 << TABLE_BITS]),
            stretch: Vec::new(),
            out: Vec::new(),
            failures: Default::default(),
        }
    }
}

impl Compressor {
    /// The compressed form, if that seems worth looking for and saves more than its own header.
    #[inline]
    pub fn compress(&mut self, input: &[u8]) -> Option<&[u8]> {
        let class = input.len().checked_ilog2()? as usize;
        let failures = self.failures.get(class).copied().unwrap_or(0);
        let is_tried = failures < PATIENCE || failures.is_multiple_of(SAMPLE_EVERY);
        let shrunk = if is_tried { self.shrink(input) } else { None };
        if let Some(count) = self.failures.get_mut(class) {
            *count = if shrunk.is_some() { 0 } else { failures.wrapping_add(1) };
        }
        shrunk.map(|len| &self.out[..len])
    }

    /// Returns how much of `out` is filled.
    #[inline(never)]
    fn shrink(&mut self, input: &[u8]) -> Option<usize> {
        let mut len = 0;
        for stretch in input.chunks(STRETCH) {
            grow(&mut self.stretch, stretch.len() + PIECE)?;
            grow(&mut self.out, len + stretch.len() + stretch.len() / LONGEST_RUN + 2 * PIECE)?;
            self.stretch[..stretch.len()].copy_from_slice(stretch);
            let (emitted, filled) =
                emit_matches(&mut self.seen, &self.stretch, stretch.len(), &mut self.out[len..]);
            if emitted == 0 && stretch.len() == input.len() {
                return None;
            }
            len += filled;
            len += put_literals(&mut self.out[len..], &stretch[emitted..]);
        }
        (len + 4 < input.len()).then_some(len)
    }
}

/// Makes `buffer` at least `len` bytes long, if there is memory for that.
#[inline]
fn grow(buffer: &mut Vec<u8>, len: usize) -> Option<()> {
    if buffer.len() < len {
        buffer.try_reserve(len - buffer.len()).ok()?;
        buffer.resize(len, 0);
    }
    Some(())
}

#[inline(always)]
fn piece_at(bytes: &[u8], at: usize) -> &[u8; PIECE] {
    bytes[at..at + PIECE].try_into().expect("it is a piece long")
}

/// Emits the first `end` bytes of the input up to the end of their last match. Returns where that is, and
/// how much of `out` is filled. Every place in `seen` has a piece of the input after it.
#[inline(never)]
fn emit_matches(
    seen: &mut [u32; 1 << TABLE_BITS],
    input: &[u8],
    end: usize,
    out: &mut [u8],
) -> (usize, usize) {
    const SHORT_RUN: usize = PIECE / 2;
    let word = |piece: &[u8; PIECE], index: usize| u64::from_le_bytes(piece.as_chunks().0[index]);
    let mut at = 0;
    let mut emitted = 0;
    let mut filled = 0;
    while at + SHORTEST_MATCH <= end {
        let here = piece_at(input, at);
        let slot =
            &mut seen[((word(here, 0) as u32).wrapping_mul(0x9e37_79b1) >> (32 - TABLE_BITS)) as usize];
        let source = std::mem::replace(slot, at as u32) as usize;
        let there = piece_at(input, source);
        let distance = at.wrapping_sub(source).wrapping_sub(1);
        let difference = |index: usize| word(here, index) ^ word(there, index);
        if (difference(0) as u32 != 0) | (distance >= FARTHEST) {
            at += 1;
            if at - emitted > LONGEST_RUN {
                at = skip_noise(at, emitted);
            }
            continue;
        }
        let len = match (0..PIECE / 8).find(|&index| difference(index) != 0) {
            Some(index) => index * 8 + difference(index).trailing_zeros() as usize / 8,
            None => PIECE + shared_len(&input[source + PIECE..], &input[at + PIECE..], LONGEST_COPY - PIECE),
        };
        let len = if at + len > end { cut_short(at, end) } else { len };
        if distance < NEAR {
            *slot = source as u32;
        }
        let mut count = at - emitted;
        if count > SHORT_RUN {
            filled += put_literals(&mut out[filled..], &input[emitted..at]);
            count = 0;
        }
        // An empty run is written too, and then overwritten, which is cheaper than a branch.
        let room = &mut out[filled..filled + PIECE];
        room[0] = (count as u8).wrapping_sub(1);
        room[1..=SHORT_RUN].copy_from_slice(&piece_at(input, emitted)[..SHORT_RUN]);
        let run = count + usize::from(count > 0);
        filled += run + put_copy(&mut room[run..run + 3], distance, len - 2);
        at += len;
        emitted = at;
    }
    (emitted, filled)
}

/// The longer nothing matches, the more is skipped. This and [`cut_short`] are cold, so that the next place
/// need not wait for their tests.
#[cold]
fn skip_noise(at: usize, emitted: usize) -> usize {
    at + (at - emitted) / LONGEST_RUN
}

#[cold]
fn cut_short(at: usize, end: usize) -> usize {
    end - at
}

/// Returns how much of `out` it took.
#[inline(never)]
fn put_literals(out: &mut [u8], bytes: &[u8]) -> usize {
    for (run, room) in bytes.chunks(LONGEST_RUN).zip(out.chunks_mut(1 + LONGEST_RUN)) {
        room[0] = run.len() as u8 - 1;
        room[1..=run.len()].copy_from_slice(run);
    }
    bytes.len() + bytes.len().div_ceil(LONGEST_RUN)
}

/// Returns how much of `room` it took.
#[inline(always)]
fn put_copy(room: &mut [u8], distance: usize, len: usize) -> usize {
    let last = 1 + usize::from(len >= 7);
    room[0] = (len.min(7) << 5 | distance >> 8) as u8;
    room[1] = len.wrapping_sub(7) as u8;
    room[last] = distance as u8;
    last + 1
}

/// How many of the first bytes are alike, up to `most`. `earlier` is the longer.
#[inline(never)]
fn shared_len(earlier: &[u8], later: &[u8], most: usize) -> usize {
    let later = &later[..most.min(later.len())];
    let earlier = &earlier[..later.len()];
    let mut len = 0;
    for (&a, &b) in earlier.as_chunks().0.iter().zip(later.as_chunks().0) {
        let difference = u64::from_le_bytes(a) ^ u64::from_le_bytes(b);
        if difference != 0 {
            return len + difference.trailing_zeros() as usize / 8;
        }
        len += 8;
    }
    len + earlier[len..].iter().zip(&later[len..]).take_while(|(a, b)| a == b).count()
}

/// Puts at least the first `len` bytes of `from` at the start of `to`. `len` is at most a piece.
#[inline(always)]
fn move_piece(from: &[u8], to: &mut [u8], len: usize) {
    match from.first_chunk::<PIECE>() {
        Some(piece) => to[..PIECE].copy_from_slice(piece),
        None => move_last_bytes(&from[..len], to),
    }
}

/// Apart, or the compiler makes both kinds of move one call with a variable length.
#[inline(never)]
fn move_last_bytes(from: &[u8], to: &mut [u8]) {
    to[..from.len()].copy_from_slice(from);
}

/// Whether `packed` bytes could expand to `len`.
pub fn can_expand(packed: usize, len: usize) -> bool {
    len.div_ceil(LONGEST_COPY) <= packed / 2
}

/// Readies a buffer for [`expand`]. `None` if there is no memory for it.
pub fn make_room(out: &mut Vec<u8>, len: usize) -> Option<()> {
    grow(out, len + LONGEST_COPY + PIECE)
}

/// What `input` expands to, in a buffer with room for it. `None` unless that is exactly `len` bytes.
pub fn expand<'a>(mut input: &[u8], len: usize, out: &'a mut [u8]) -> Option<&'a [u8]> {
    let mut at = 0;
    while let Some(&control) = input.split_off_first() {
        let control = usize::from(control);
        if control < LONGEST_RUN {
            let rest = input.get(control + 1..)?;
            move_piece(input, &mut out[at..], control + 1);
            input = rest;
            at += control + 1;
        } else {
            let more = if control >> 5 == 7 { usize::from(*input.split_off_first()?) } else { 0 };
            let distance = ((control & 31) << 8 | usize::from(*input.split_off_first()?)) + 1;
            let count = (control >> 5) + more + 2;
            repeat(&mut out[at.checked_sub(distance)?..], distance, count);
            at += count;
        }
        if at > len {
            return None;
        }
    }
    (at == len).then_some(&out[..len])
}

/// Goes on for `count` bytes after the first `period`, repeating them.
#[inline(always)]
fn repeat(bytes: &mut [u8], period: usize, count: usize) {
    if count <= period.min(PIECE / 2) {
        return bytes.copy_within(..PIECE / 2, period);
    }
    bytes.copy_within(..PIECE, period);
    let mut done = period.min(PIECE);
    let mut distance = period;
    while done < count {
        // Twice a period is a period too, and lets a move take twice as much.
        if distance < PIECE {
            distance *= 2;
        }
        let to = period + done;
        bytes.copy_within(to - distance..to - distance + PIECE, to);
        done += distance.min(PIECE);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expanded(input: &[u8], len: usize) -> Option<Vec<u8>> {
        can_expand(input.len(), len).then_some(())?;
        let mut out = Vec::new();
        make_room(&mut out, len)?;
        expand(input, len, &mut out).map(<[u8]>::to_vec)
    }

    #[test]
    fn a_copy_may_overlap_itself_by_any_amount() {
        for period in 1..=70u8 {
            for count in 3..=LONGEST_COPY {
                let mut input: Vec<u8> = (0..period).flat_map(|byte| [0, byte]).collect();
                input.push(((count - 2).min(7) << 5) as u8);
                input.extend(count.checked_sub(9).map(|more| more as u8));
                input.push(period - 1);
                let len = usize::from(period) + count;
                assert_eq!(expanded(&input, len), Some((0..period).cycle().take(len).collect()));
            }
        }
    }

    #[test]
    fn a_string_of_several_stretches_expands_to_itself() {
        let mut random = fastrand::Rng::with_seed(7);
        let mut input: Vec<u8> = (0..STRETCH + 5000).map(|_| random.u8(..)).collect();
        input.resize(2 * STRETCH + 3, b'x');
        assert!(expanded(Compressor::default().compress(&input).unwrap(), input.len()) == Some(input));
    }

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
                assert_eq!(expanded(packed, len), Some(input));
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
        assert_eq!(expanded(&[0, b'a', 0x20, 0], 4), Some(b"aaaa".to_vec()));
        for wrong in [3, 5, usize::MAX] {
            assert_eq!(expanded(&[0, b'a', 0x20, 0], wrong), None);
        }
        assert_eq!(expanded(&[0, b'a', 0x20, 1], 4), None);
    }
}
