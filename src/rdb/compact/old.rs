//! The encodings that came before listpacks.

use super::{Item, count_agrees, take, take_signed};

const END: u8 = 0xff;

/// A length in one byte, or in the four after the byte 254.
fn take_length(input: &mut &[u8]) -> Option<usize> {
    match take(input)? {
        [END] => None,
        [254] => Some(u32::from_le_bytes(take(input)?) as usize),
        [short] => Some(short.into()),
    }
}

/// `| size: 4 bytes | last item's offset: 4 | count: 2 | items | 0xff |`, each item led by the size
/// of the one before.
pub fn ziplist(whole: &[u8]) -> Option<Vec<Item<'_>>> {
    let mut input = whole;
    let mut items = Vec::new();
    let size = u32::from_le_bytes(take(&mut input)?);
    take::<4>(&mut input)?;
    let count = take(&mut input)?;
    while input != [END] {
        take_length(&mut input)?;
        items.push(take_ziplist_item(&mut input)?);
    }
    (size as usize == whole.len() && count_agrees(count, items.len())).then_some(items)
}

fn take_ziplist_item<'a>(input: &mut &'a [u8]) -> Option<Item<'a>> {
    const INTEGER_WIDTHS: [(u8, usize); 5] = [(0xfe, 1), (0xc0, 2), (0xf0, 3), (0xd0, 4), (0xe0, 8)];
    let [first] = take(input)?;
    let len = match first {
        0x00..=0x3f => first.into(),
        0x40..=0x7f => u16::from_be_bytes([first & 0x3f, take::<1>(input)?[0]]).into(),
        0x80..=0xbf => u32::from_be_bytes(take(input)?) as usize,
        0xf1..=0xfd => return Some(Item::Integer((first - 0xf1).into())),
        _ => {
            let (_, width) = INTEGER_WIDTHS.into_iter().find(|&(marker, _)| marker == first)?;
            return take_signed(input, width).map(Item::Integer);
        }
    };
    input.split_off(..len).map(Item::Bytes)
}

/// `| count: 1 byte | field length, field, value length, padding length, value, padding | 0xff |`
pub fn zipmap(mut input: &[u8]) -> Option<Vec<Item<'_>>> {
    let mut items = Vec::new();
    take::<1>(&mut input)?;
    while input != [END] {
        let field = take_length(&mut input)?;
        items.push(Item::Bytes(input.split_off(..field)?));
        let value = take_length(&mut input)?;
        let [padding] = take(&mut input)?;
        items.push(Item::Bytes(input.split_off(..value)?));
        input.split_off(..usize::from(padding))?;
    }
    Some(items)
}
