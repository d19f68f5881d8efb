//! Integers of any width, at any bit of a string.

use super::bitmap::{SETBIT, bit_offset};
use super::prelude::*;
use super::string::change_padded;
use crate::keyspace::Text;
use crate::resp::ArgList;
use crate::resp::number::parse_i64;

commands! { bitmap:
    "bitfield", -2, [WRITE DENYOOM], Keys::FIRST, (bitfield_use), (|cx, args| bitfield(cx, args, true)),
        "key [(GET encoding offset:int|[OVERFLOW (WRAP|SAT|FAIL)] (SET encoding offset:int value:int|INCRBY encoding offset:int increment:int))...]", "Reads, writes and adds to integers in a string.";
    "bitfield_ro", -2, [READONLY FAST], Keys::FIRST, [READ], (|cx, args| bitfield(cx, args, false)),
        "key [GET (encoding offset:int)]...", "Reads integers in a string.";
}

/// It only reads if all that it has are GET and OVERFLOW.
fn bitfield_use(args: Args) -> KeyUse {
    let mut rest = args.rest();
    while let Some(word) = rest.next() {
        let values = parse::keyword(word, &[("get", 2), ("overflow", 1)]).ok();
        if values.and_then(|values| rest.split_off(values)).is_none() {
            return KeyUse::CHANGE;
        }
    }
    KeyUse::READ
}

#[derive(Clone, Copy)]
enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

#[derive(Clone, Copy)]
struct Field {
    signed: bool,
    width: usize,
    offset: usize,
}

impl Field {
    fn parse(cx: &Context, kind: &[u8], offset: &[u8]) -> Result<Self> {
        let (signed, width) = match kind.split_first().map(|(sign, width)| (sign, parse_i64(width))) {
            Some((b'i', Some(width @ 1..=64))) => (true, width as usize),
            Some((b'u', Some(width @ 1..=63))) => (false, width as usize),
            _ => {
                return Err(Error::fixed(
                    "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.",
                ));
            }
        };
        let (steps, step) = offset.strip_prefix(b"#").map_or((offset, 1), |index| (index, width));
        Ok(Self { signed, width, offset: bit_offset(cx, steps, step)? })
    }

    fn bits(self) -> std::ops::Range<usize> {
        self.offset..self.offset + self.width
    }

    fn least(self) -> i128 {
        if self.signed { -(1 << (self.width - 1)) } else { 0 }
    }

    fn most(self) -> i128 {
        self.least() + (1 << self.width) - 1
    }

    fn wrapped(self, value: i128) -> i128 {
        ((value - self.least()) & ((1 << self.width) - 1)) + self.least()
    }

    fn fitted(self, value: i128, overflow: Overflow) -> Option<i128> {
        match overflow {
            Overflow::Wrap => Some(self.wrapped(value)),
            Overflow::Saturate => Some(value.clamp(self.least(), self.most())),
            Overflow::Fail => (self.least()..=self.most()).contains(&value).then_some(value),
        }
    }

    /// The number that Redis takes the argument of SET for. A log must mean the same to both.
    fn given(self, value: i64) -> i128 {
        let room_overflows = self.width < 64 && (self.most() as i64).checked_sub(value).is_none();
        if !self.signed || room_overflows { (value as u64).into() } else { value.into() }
    }

    /// The bytes that the field touches, and how many bits of the last follow it.
    fn span(self) -> (std::ops::Range<usize>, usize) {
        let end = self.bits().end.div_ceil(8);
        (self.offset / 8..end, end * 8 - self.bits().end)
    }

    fn read(self, bytes: &[u8]) -> i128 {
        let (span, spare) = self.span();
        let window = span.fold(0, |window, at| window << 8 | i128::from(bytes.get(at).copied().unwrap_or(0)));
        self.wrapped(window >> spare)
    }

    fn write(self, bytes: &mut [u8], value: i128) {
        let (span, spare) = self.span();
        let mut mask = ((1i128 << self.width) - 1) << spare;
        let mut bits = (value << spare) & mask;
        for byte in bytes[span].iter_mut().rev() {
            *byte = *byte & !(mask as u8) | bits as u8;
            mask >>= 8;
            bits >>= 8;
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Get,
    Set,
    Add,
}

struct Step {
    action: Action,
    field: Field,
    value: i64,
    overflow: Overflow,
}

impl Step {
    /// Returns the reply, which is `None` if the step overflowed, and whether the field changed.
    fn apply(&self, bytes: &mut [u8]) -> (Option<i128>, bool) {
        let old = self.field.read(bytes);
        let wanted = match self.action {
            Action::Get => return (Some(old), false),
            Action::Set => self.field.given(self.value),
            Action::Add => old + i128::from(self.value),
        };
        let Some(new) = self.field.fitted(wanted, self.overflow) else { return (None, false) };
        self.field.write(bytes, new);
        (Some(if self.action == Action::Set { old } else { new }), new != old)
    }
}

fn parse_steps(cx: &Context, mut words: ArgList) -> Result<Vec<Step>> {
    let mut steps = Vec::new();
    let mut overflow = Overflow::Wrap;
    while let Some(word) = words.next() {
        if parse::is(word, "overflow") {
            let choices = [("wrap", Overflow::Wrap), ("sat", Overflow::Saturate), ("fail", Overflow::Fail)];
            overflow = parse::keyword(parse::value(&mut words)?, &choices)
                .map_err(|_| Error::fixed("ERR Invalid OVERFLOW type specified"))?;
            continue;
        }
        let action =
            parse::keyword(word, &[("get", Action::Get), ("set", Action::Set), ("incrby", Action::Add)])?;
        let mut own = words.split_off(if action == Action::Get { 2 } else { 3 }).ok_or(Error::SYNTAX)?;
        let field = Field::parse(cx, parse::value(&mut own)?, parse::value(&mut own)?)?;
        steps.push(Step { action, field, value: own.next().map_or(Ok(0), parse::integer)?, overflow });
    }
    Ok(steps)
}

fn bitfield(cx: &mut Context, args: Args, may_write: bool) -> Result<Written> {
    let steps = parse_steps(cx, args.rest())?;
    cx.reply.array(steps.len());
    let writes = steps.iter().filter(|step| step.action != Action::Get);
    let Some(len) = writes.map(|step| step.field.bits().end.div_ceil(8)).max() else {
        let bytes = cx.db.read(args.key())?.map_or(&[][..], Text::bytes);
        for step in &steps {
            _ = cx.reply.integer(step.field.read(bytes));
        }
        return Ok(Written);
    };
    if !may_write {
        return Err(Error::fixed("ERR BITFIELD_RO only supports the GET subcommand"));
    }
    let (grew, applied, altered) = change_padded(cx.db, args.key(), len, |bytes, grew| {
        let mut applied = false;
        let mut altered = false;
        for step in &steps {
            let (result, changed) = step.apply(bytes);
            applied |= result.is_some() && step.action != Action::Get;
            altered |= changed;
            match result {
                Some(value) => cx.reply.integer(value),
                None => cx.reply.null(),
            };
        }
        (grew, applied, altered)
    })?;
    // The string grows even if every write fails. Redis does not announce that, but it must be logged.
    cx.db.changed(args.key(), grew || altered, if applied { SETBIT } else { Event::SILENT });
    Ok(Written)
}
