//! The encoding of small hashes that came before ziplists.

use super::{Item, take};

const END: u8 = 0xff;

/// A length in one byte, or in the four after the byte 254.
fn take_length(input: &mut &[u8]) -> Option<usize> {
    match take(input)? {
        [END] => None,
        [254] => Some(u32::from_le_bytes(take(input)?) as usize),
        [short] => Some(short.into()),
    }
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
