//! The encoding of small hashes that came before ziplists.

use super::ziplist::{END, take_length};
use super::{Item, take};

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
