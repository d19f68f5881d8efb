//! Listpacks: `| size: 4 bytes | count: 2 bytes | items | 0xff |`.
//!
//! Each item is followed by its own size, in 7-bit groups, for reading backwards.

use super::{Item, count_agrees, take, take_signed};
use crate::resp::number::parse_i64;

const END: u8 = 0xff;
const HEADER_BYTES: usize = 6;

pub fn decode(whole: &[u8]) -> Option<Vec<Item<'_>>> {
    let mut input = whole;
    let mut items = Vec::new();
    let size = u32::from_le_bytes(take(&mut input)?);
    let count = take(&mut input)?;
    while input != [END] {
        let before = input.len();
        items.push(take_item(&mut input)?);
        let size = before - input.len();
        // Valkey does not widen early. Where Redis does, its trailer starts with a zero.
        let width =
            if input.first() == Some(&0) { trailer_width(size) } else { size.ilog2() as usize / 7 + 1 };
        input.split_off(..width)?;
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

    pub fn integer(&mut self, number: i64) {
        let bytes = number.to_le_bytes();
        match number {
            0..0x80 => self.item(&bytes[..1], &[]),
            -0x1000..0x1000 => self.item(&[0xc0 | bytes[1] & 0x1f, bytes[0]], &[]),
            -0x8000..0x8000 => self.item(&[0xf1], &bytes[..2]),
            -0x80_0000..0x80_0000 => self.item(&[0xf2], &bytes[..3]),
            -0x8000_0000..0x8000_0000 => self.item(&[0xf3], &bytes[..4]),
            _ => self.item(&[0xf4], &bytes),
        }
    }

    pub fn string(&mut self, text: &[u8]) {
        let [a, b, c, d] = (text.len() as u32).to_le_bytes();
        match (parse_i64(text), text.len()) {
            (Some(number), _) => self.integer(number),
            (_, 0..0x40) => self.item(&[0x80 | a], text),
            (_, 0x40..0x1000) => self.item(&[0xe0 | b, a], text),
            _ => self.item(&[0xf0, a, b, c, d], text),
        }
    }

    fn item(&mut self, head: &[u8], body: &[u8]) {
        self.bytes.extend_from_slice(head);
        self.bytes.extend_from_slice(body);
        let size = head.len() + body.len();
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
