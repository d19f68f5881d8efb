//! Listpacks: `| size: 4 bytes | count: 2 bytes | items | 0xff |`.
//!
//! Each item is followed by its own size, in 7-bit groups, for reading backwards.

use super::{Item, count_agrees, put_first, room_for, take, take_signed};

const END: u8 = 0xff;
const HEADER_BYTES: usize = 6;

pub fn decode(whole: &[u8]) -> Option<Vec<Item<'_>>> {
    let mut input = whole;
    let size = u32::from_le_bytes(take(&mut input)?);
    let count = take(&mut input)?;
    let mut items = room_for(count, input);
    while input != [END] {
        // Most of a stream's items are such.
        if let [small @ ..0x80, _, rest @ ..] = input {
            items.push(Item::Integer((*small).into()));
            input = rest;
            continue;
        }
        let before = input.len();
        items.push(take_item(&mut input)?);
        let size = before - input.len();
        // Valkey does not widen early. Where Redis does, its trailer starts with a zero.
        let width = match input.first() {
            _ if size < 128 => 1,
            Some(0) => trailer_width(size),
            _ => size.ilog2() as usize / 7 + 1,
        };
        input.split_off(..width)?;
    }
    (size as usize == whole.len() && count_agrees(count, items.len())).then_some(items)
}

#[inline(always)]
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

/// Redis moves to the next width one size early, except for the first.
fn trailer_width(size: usize) -> usize {
    1 + [128, 16_383, 2_097_151, 268_435_455].iter().filter(|&&limit| size >= limit).count()
}

/// Makes listpacks one after another, in the same memory.
#[derive(Default)]
pub struct Builder {
    bytes: Vec<u8>,
    count: usize,
}

impl Builder {
    pub fn restart(&mut self) {
        self.bytes.clear();
        self.bytes.extend([0; HEADER_BYTES]);
        self.count = 0;
    }

    pub fn count(&self) -> usize {
        self.count
    }

    #[inline(always)]
    pub fn integer(&mut self, number: i64) {
        self.count += 1;
        let [low, high, ..] = number.to_le_bytes();
        let (marker, width) = match number {
            0..0x80 => return self.bytes.extend_from_slice(&[low, 1]),
            -0x1000..0x1000 => return self.bytes.extend_from_slice(&[0xc0 | high & 0x1f, low, 2]),
            -0x8000..0x8000 => (0xf1, 2),
            -0x80_0000..0x80_0000 => (0xf2, 3),
            -0x8000_0000..0x8000_0000 => (0xf3, 4),
            _ => (0xf4, 8),
        };
        put_first(&mut self.bytes, (u128::from(number as u64) << 8 | marker).to_le_bytes(), 1 + width);
        self.bytes.push(1 + width as u8);
    }

    #[inline(always)]
    pub fn item(&mut self, item: Item) {
        match item {
            Item::Integer(number) => self.integer(number),
            Item::Bytes(text) if text.len() < 0x40 => {
                self.bytes.push(0x80 | text.len() as u8);
                self.bytes.extend_from_slice(text);
                self.bytes.push(1 + text.len() as u8);
                self.count += 1;
            }
            Item::Bytes(text) => self.long_string(text),
        }
    }

    fn long_string(&mut self, text: &[u8]) {
        let [a, b, c, d] = (text.len() as u32).to_le_bytes();
        let head: &[u8] = if text.len() < 0x1000 { &[0xe0 | b, a] } else { &[0xf0, a, b, c, d] };
        self.bytes.extend_from_slice(head);
        self.bytes.extend_from_slice(text);
        let size = head.len() + text.len();
        let width = trailer_width(size);
        // Read from its end, each byte but the first says that another lies before it.
        let group =
            |index: usize| (size >> (7 * (width - 1 - index))) as u8 & 0x7f | u8::from(index > 0) << 7;
        self.bytes.extend((0..width).map(group));
        self.count += 1;
    }

    pub fn finish(&mut self) -> &[u8] {
        self.bytes.push(END);
        let size = self.bytes.len() as u32;
        let count = u16::try_from(self.count).unwrap_or(u16::MAX);
        self.bytes[..4].copy_from_slice(&size.to_le_bytes());
        self.bytes[4..HEADER_BYTES].copy_from_slice(&count.to_le_bytes());
        &self.bytes
    }
}
