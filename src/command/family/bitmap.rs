//! Strings as arrays of bits. Bit 0 is the highest bit of the first byte.

use std::ops::Range;

use super::prelude::*;
use super::string::{change_padded, clamped_range};
use crate::keyspace::Text;
use crate::os::vector::widest;
use crate::resp::number::parse_i64;

commands! { bitmap:
    "getbit", 3, [READONLY FAST], Keys::FIRST, [READ], getbit,
        "key offset:int", "Returns one bit of a string.";
    "setbit", 4, [WRITE DENYOOM], Keys::FIRST, [CHANGE], setbit,
        "key offset:int value:int", "Sets one bit of a string, and returns what it was.";
    "bitcount", -2, [READONLY], Keys::FIRST, [READ], bitcount,
        "key [start:int end:int [BYTE|BIT]]", "Counts the bits that are set.";
    "bitpos", -3, [READONLY], Keys::FIRST, [READ], bitpos,
        "key bit:int [start:int [end:int [BYTE|BIT]]]", "Finds the first bit that is set, or clear.";
}

pub(super) const SETBIT: Event = Event::string("setbit");

/// Bits in each unit of a range.
const UNITS: [(&str, usize); 2] = [("bit", 1), ("byte", 8)];

/// An offset given in steps of `width` bits, as a number of bits.
pub(super) fn bit_offset(cx: &Context, text: &[u8], width: usize) -> Result<usize> {
    parse_i64(text)
        .and_then(|steps| usize::try_from(steps).ok()?.checked_mul(width))
        .filter(|offset| offset / 8 < cx.db.longest_string)
        .ok_or(Error::fixed("ERR bit offset is not an integer or out of range"))
}

/// Past the end, every bit is clear.
fn bit_at(bytes: &[u8], offset: usize) -> bool {
    bytes.get(offset / 8).is_some_and(|byte| byte & (0x80 >> (offset % 8)) != 0)
}

fn put_bit(bytes: &mut [u8], offset: usize, bit: bool) {
    let byte = &mut bytes[offset / 8];
    let mask = 0x80 >> (offset % 8);
    *byte = if bit { *byte | mask } else { *byte & !mask };
}

fn getbit(cx: &mut Context, args: Args) -> Result<Written> {
    let offset = bit_offset(cx, args.at(2), 1)?;
    Ok(cx.reply.flag(cx.db.read::<Text>(args.key())?.is_some_and(|text| bit_at(text.bytes(), offset))))
}

fn setbit(cx: &mut Context, args: Args) -> Result<Written> {
    let offset = bit_offset(cx, args.at(2), 1)?;
    let bit =
        parse::integer_or(args.at(3), 0..=1, Error::fixed("ERR bit is not an integer or out of range"))? == 1;
    let (old, grew) = change_padded(cx.db, args.key(), offset / 8 + 1, |bytes, grew| {
        let before = (bit_at(bytes, offset), grew);
        put_bit(bytes, offset, bit);
        before
    })?;
    cx.db.changed(args.key(), grew || old != bit, SETBIT);
    Ok(cx.reply.flag(old))
}

/// Splits a range of bits into those before its whole bytes, the bytes, and those after.
fn split_bytes(bytes: &[u8], bits: Range<usize>) -> (Range<usize>, &[u8], Range<usize>) {
    let start = bits.start.next_multiple_of(8).min(bits.end);
    let whole = &bytes[start / 8..bits.end / 8];
    (bits.start..start, whole, start + whole.len() * 8..bits.end)
}

#[inline(always)]
fn ones_in(bytes: &[u8]) -> usize {
    let (words, rest) = bytes.as_chunks();
    let mut ones = 0;
    for &word in words {
        ones += u64::from_ne_bytes(word).count_ones() as usize;
    }
    ones + rest.iter().map(|byte| byte.count_ones() as usize).sum::<usize>()
}

/// How many of the first bytes are `filler`.
#[inline(always)]
fn run_of(filler: u8, bytes: &[u8]) -> usize {
    const BLOCK: usize = 256;
    let mut passed = 0;
    for block in bytes.as_chunks::<BLOCK>().0 {
        let mut others = 0;
        for byte in block {
            others |= byte ^ filler;
        }
        if others != 0 {
            break;
        }
        passed += BLOCK;
    }
    passed += bytes[passed..].as_chunks().0.iter().take_while(|&&word| word == [filler; 8]).count() * 8;
    passed + bytes[passed..].iter().take_while(|&&byte| byte == filler).count()
}

fn count_ones(bytes: &[u8], bits: Range<usize>) -> usize {
    let (head, whole, tail) = split_bytes(bytes, bits);
    let ones = widest(
        #[inline(always)]
        || ones_in(whole),
    );
    ones + head.chain(tail).filter(|&offset| bit_at(bytes, offset)).count()
}

fn find_bit(bytes: &[u8], bits: Range<usize>, wanted: bool) -> Option<usize> {
    let (head, whole, tail) = split_bytes(bytes, bits);
    let search = |mut bits: Range<usize>| bits.find(|&offset| bit_at(bytes, offset) == wanted);
    search(head.clone()).or_else(|| {
        let passed = widest(
            #[inline(always)]
            || run_of(if wanted { 0 } else { 0xff }, whole),
        );
        search(head.end + passed * 8..tail.end)
    })
}

fn unit(word: Option<&[u8]>) -> Result<usize> {
    word.map_or(Ok(8), |word| parse::keyword(word, &UNITS))
}

fn bitcount(cx: &mut Context, args: Args) -> Result<Written> {
    let Some(bytes) = cx.db.read(args.key())?.map(Text::bytes) else { return Ok(cx.reply.integer(0)) };
    let (start, stop) = match args.len() {
        2 => (0, -1),
        4 | 5 => (parse::integer(args.at(2))?, parse::integer(args.at(3))?),
        _ => return Err(Error::SYNTAX),
    };
    let unit = unit(args.get(4))?;
    let range = clamped_range(start, stop, bytes.len() * 8 / unit);
    Ok(cx.reply.integer(count_ones(bytes, range.start * unit..range.end * unit)))
}

fn bitpos(cx: &mut Context, args: Args) -> Result<Written> {
    let wanted = match parse::integer(args.at(2))? {
        bit @ (0 | 1) => bit == 1,
        _ => return Err(Error::fixed("ERR The bit argument must be 1 or 0.")),
    };
    let Some(bytes) = cx.db.read(args.key())?.map(Text::bytes) else {
        return Ok(cx.reply.integer(if wanted { -1 } else { 0 }));
    };
    if args.len() > 6 {
        return Err(Error::SYNTAX);
    }
    let start = args.get(3).map_or(Ok(0), parse::integer)?;
    let unit = unit(args.get(5))?;
    let stop = args.get(4).map(parse::integer).transpose()?;
    let len = bytes.len() * 8 / unit;
    let range = parse::index_range(start, stop.unwrap_or(-1).max(-(len as i64)), len);
    // With no end given, the string counts as followed by clear bits.
    let padding = (!wanted && stop.is_none() && !range.is_empty()).then_some(bytes.len() * 8);
    let found = find_bit(bytes, range.start * unit..range.end * unit, wanted).or(padding);
    Ok(cx.reply.integer(found.map_or(-1, |offset| offset as i64)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vectors_and_portable_code_agree() {
        let mut random = fastrand::Rng::with_seed(9);
        for run in 0..1100 {
            let mut bytes = vec![0; run];
            bytes.extend((0..=random.usize(..600)).map(|_| random.u8(1..)));
            let bits = 0..bytes.len() * 8;
            assert_eq!(count_ones(&bytes, bits.clone()), ones_in(&bytes));
            assert_eq!(ones_in(&bytes), bits.clone().filter(|&at| bit_at(&bytes, at)).count());
            assert_eq!(find_bit(&bytes, bits, true).map(|at| at / 8), Some(run));
            assert_eq!(run_of(0, &bytes), run);
        }
    }

    #[test]
    fn counting_and_finding_by_words_agree_with_doing_so_by_bits() {
        let bytes = [&[0x10][..], &[0; 17], &[0xff; 17], &[0xfb, 1]].concat();
        for start in 0..=bytes.len() * 8 {
            for end in (start..=bytes.len() * 8).step_by(3) {
                let with =
                    |wanted| (start..end).filter(|&at| bit_at(&bytes, at) == wanted).collect::<Vec<_>>();
                assert_eq!(count_ones(&bytes, start..end), with(true).len());
                assert_eq!(find_bit(&bytes, start..end, true), with(true).first().copied());
                assert_eq!(find_bit(&bytes, start..end, false), with(false).first().copied());
            }
        }
    }
}
