//! Listpacks: `| size: 4 bytes | count: 2 bytes | items | 0xff |`.
//!
//! Each item is followed by its own size, in 7-bit groups, for reading backwards.

use super::{Item, count_agrees, take, take_signed};

const END: u8 = 0xff;

pub fn decode(whole: &[u8]) -> Option<Vec<Item<'_>>> {
    let (mut input, mut items) = (whole, Vec::new());
    let (size, count) = (u32::from_le_bytes(take(&mut input)?), take(&mut input)?);
    while input != [END] {
        let before = input.len();
        items.push(take_item(&mut input)?);
        input.split_off(..trailer_width(before - input.len()))?;
    }
    (size as usize == whole.len() && count_agrees(count, items.len())).then_some(items)
}

fn take_item<'a>(input: &mut &'a [u8]) -> Option<Item<'a>> {
    let [first] = take(input)?;
    let mut with_next = |high: u8| take(input).map(|[low]| u16::from_be_bytes([high, low]));
    let len = match first {
        0x00..=0x7f => return Some(Item::Integer(first.into())),
        0x80..=0xbf => usize::from(first & 0x3f),
        0xc0..=0xdf => return Some(Item::Integer(((with_next(first)? << 3) as i16 >> 3).into())),
        0xe0..=0xef => with_next(first & 0x0f)?.into(),
        0xf0 => u32::from_le_bytes(take(input)?) as usize,
        0xf1..=0xf4 => return take_signed(input, [2, 3, 4, 8][usize::from(first - 0xf1)]).map(Item::Integer),
        _ => return None,
    };
    input.split_off(..len).map(Item::Bytes)
}

/// The format moves to the next width one size early, except for the first.
fn trailer_width(size: usize) -> usize {
    1 + [128, 16_383, 2_097_151, 268_435_455].iter().filter(|&&limit| size >= limit).count()
}
