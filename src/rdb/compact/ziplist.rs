//! Ziplists: `| size: 4 bytes | last item's offset: 4 | count: 2 | items | 0xff |`.
//!
//! Each item is led by the size of the one before. They came before listpacks, and are the only packed
//! form of lists, hashes and sorted sets that version 9 has.

use super::{Item, count_agrees, put_first, room_for, take, take_signed};

const END: u8 = 0xff;
const HEADER_BYTES: usize = 10;
const LONG_LENGTH: u8 = 254;

const INT8: u8 = 0xfe;
const INT16: u8 = 0xc0;
const INT24: u8 = 0xf0;
const INT32: u8 = 0xd0;
const INT64: u8 = 0xe0;
/// This byte and the next twelve are themselves the smallest integers.
const ZERO: u8 = 0xf1;

pub fn decode(whole: &[u8]) -> Option<Vec<Item<'_>>> {
    let mut input = whole;
    let size = u32::from_le_bytes(take(&mut input)?);
    take::<4>(&mut input)?;
    let count = take(&mut input)?;
    let mut items = room_for(count, input);
    loop {
        match input {
            [short, rest @ ..] if *short < LONG_LENGTH => input = rest,
            [LONG_LENGTH, _, _, _, _, rest @ ..] => input = rest,
            [END] => break,
            _ => return None,
        }
        items.push(take_item(&mut input)?);
    }
    (size as usize == whole.len() && count_agrees(count, items.len())).then_some(items)
}

#[inline(always)]
fn take_item<'a>(input: &mut &'a [u8]) -> Option<Item<'a>> {
    let [first] = take(input)?;
    let len = match first {
        0x00..=0x3f => first.into(),
        0x40..=0x7f => u16::from_be_bytes([first & 0x3f, take::<1>(input)?[0]]).into(),
        0x80..=0xbf => u32::from_be_bytes(take(input)?) as usize,
        ZERO..INT8 => return Some(Item::Integer((first - ZERO).into())),
        INT8 => return take_signed(input, 1).map(Item::Integer),
        INT16 => return take_signed(input, 2).map(Item::Integer),
        INT24 => return take_signed(input, 3).map(Item::Integer),
        INT32 => return take_signed(input, 4).map(Item::Integer),
        INT64 => return take_signed(input, 8).map(Item::Integer),
        _ => return None,
    };
    input.split_off(..len).map(Item::Bytes)
}

/// Makes one ziplist, in memory that it borrows.
pub struct Builder<'a> {
    bytes: &'a mut Vec<u8>,
    count: usize,
    last_size: usize,
}

impl<'a> Builder<'a> {
    pub fn new(bytes: &'a mut Vec<u8>) -> Self {
        bytes.clear();
        bytes.extend([0; HEADER_BYTES]);
        Self { bytes, count: 0, last_size: 0 }
    }

    #[inline(always)]
    pub fn push(&mut self, item: Item) {
        let start = self.bytes.len();
        let mut lead = self.last_size as u8;
        if self.last_size >= LONG_LENGTH.into() {
            let [a, b, c, d] = (self.last_size as u32).to_le_bytes();
            self.bytes.extend_from_slice(&[LONG_LENGTH, a, b, c]);
            lead = d;
        }
        // The last byte of that size is written in one step with what follows it.
        match item {
            Item::Integer(number) => {
                let (marker, width) = match number {
                    0..=12 => (ZERO + number as u8, 0),
                    -0x80..0x80 => (INT8, 1),
                    -0x8000..0x8000 => (INT16, 2),
                    -0x80_0000..0x80_0000 => (INT24, 3),
                    -0x8000_0000..0x8000_0000 => (INT32, 4),
                    _ => (INT64, 8),
                };
                let bytes = u128::from(number as u64) << 16 | u128::from(u16::from_le_bytes([lead, marker]));
                put_first(self.bytes, bytes.to_le_bytes(), 2 + width);
            }
            Item::Bytes(text) => {
                let [a, b, c, d] = (text.len() as u32).to_be_bytes();
                match text.len() {
                    ..0x40 => self.bytes.extend_from_slice(&[lead, d]),
                    0x40..0x4000 => self.bytes.extend_from_slice(&[lead, 0x40 | c, d]),
                    _ => self.bytes.extend_from_slice(&[lead, 0x80, a, b, c, d]),
                }
                self.bytes.extend_from_slice(text);
            }
        }
        self.last_size = self.bytes.len() - start;
        self.count += 1;
    }

    #[inline]
    pub fn extend<'i>(&mut self, items: impl Iterator<Item = Item<'i>>) {
        for item in items {
            self.push(item);
        }
    }

    pub fn finish(self) {
        let last = (self.bytes.len() - self.last_size) as u32;
        self.bytes.push(END);
        let size = self.bytes.len() as u32;
        let count = u16::try_from(self.count).unwrap_or(u16::MAX);
        self.bytes[..4].copy_from_slice(&size.to_le_bytes());
        self.bytes[4..8].copy_from_slice(&last.to_le_bytes());
        self.bytes[8..HEADER_BYTES].copy_from_slice(&count.to_le_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_of_every_size_come_back_as_they_were() {
        let long = vec![7; 20_000];
        let edges = (0..64).flat_map(|bits| [1i64 << bits, (1i64 << bits).wrapping_sub(1)]).chain(0..15);
        let mut all: Vec<_> = edges.flat_map(|number| [number, !number]).map(Item::Integer).collect();
        all.extend([0, 63, 64, 250, 251, 16_383, 16_384, 1].map(|len| Item::Bytes(&long[..len])));
        let mut bytes = Vec::new();
        let mut builder = Builder::new(&mut bytes);
        builder.extend(all.iter().copied());
        builder.finish();
        assert_eq!(decode(&bytes), Some(all));
    }
}
