//! BITOP: strings combined bit by bit. A shorter one counts as padded with zeros.

use super::prelude::*;
use super::room::Shortage;
use crate::keyspace::Text;
use crate::os::vector::widest;
use crate::resp::ArgList;

commands! { bitmap:
    "bitop", -4, [WRITE DENYOOM], Keys::range(2, -1), [REPLACE READ], bitop,
        "(AND|OR|XOR|NOT|DIFF|DIFF1|ANDOR|ONE) destkey:key key...", "Combines strings bit by bit, and stores the result.";
}

#[derive(Clone, Copy, PartialEq)]
enum Operation {
    And,
    Or,
    Xor,
    Not,
    /// In the first, and in none of the others.
    Diff,
    /// In one of the others, and not in the first.
    Diff1,
    /// In the first, and in one of the others.
    AndOr,
    /// In exactly one.
    One,
}

const OPERATIONS: [(&str, Operation); 8] = [
    ("AND", Operation::And),
    ("OR", Operation::Or),
    ("XOR", Operation::Xor),
    ("NOT", Operation::Not),
    ("DIFF", Operation::Diff),
    ("DIFF1", Operation::Diff1),
    ("ANDOR", Operation::AndOr),
    ("ONE", Operation::One),
];

/// The result is made this much at a time, so that it stays in the nearest cache.
const BLOCK: usize = 4 << 10;

/// What a source has of the `len` bytes from `start` on.
#[inline(always)]
fn part(source: &[u8], start: usize, len: usize) -> &[u8] {
    let rest = source.get(start..).unwrap_or_default();
    &rest[..len.min(rest.len())]
}

/// Puts `combine` of each byte of `block` and of a source in its place, for one source after another.
#[inline(always)]
fn fold(block: &mut [u8], start: usize, sources: &[&[u8]], combine: impl Fn(u8, u8) -> u8) {
    for source in sources {
        let source = part(source, start, block.len());
        let (covered, beyond) = block.split_at_mut(source.len());
        for (byte, &other) in covered.iter_mut().zip(source) {
            *byte = combine(*byte, other);
        }
        for byte in beyond {
            *byte = combine(*byte, 0);
        }
    }
}

#[inline(always)]
fn keep_in_exactly_one(block: &mut [u8], start: usize, others: &[&[u8]]) {
    let mut again = [0; BLOCK];
    for source in others {
        let source = part(source, start, block.len());
        for ((once, again), byte) in block.iter_mut().zip(&mut again).zip(source) {
            *again |= *once & byte;
            *once |= byte;
        }
    }
    fold(block, 0, &[&again], |once, again| once & !again);
}

/// Fills an empty `result` with `len` bytes.
#[inline(always)]
fn apply(operation: Operation, sources: &[&[u8]], len: usize, result: &mut Vec<u8>) {
    use Operation::*;
    // The first source of these is applied last, to the union of the others.
    let (last, sources) = sources.split_at(usize::from(matches!(operation, Diff | Diff1 | AndOr)));
    let others = &sources[1..];
    for start in (0..len).step_by(BLOCK) {
        result.extend_from_slice(part(sources[0], start, BLOCK));
        result.resize(len.min(start + BLOCK), 0);
        let block = &mut result[start..];
        match operation {
            And => fold(block, start, others, |all, byte| all & byte),
            Or | Diff | Diff1 | AndOr => fold(block, start, others, |any, byte| any | byte),
            Xor => fold(block, start, others, |odd, byte| odd ^ byte),
            Not => fold(block, start, &[&[]], |byte, _| !byte),
            One => keep_in_exactly_one(block, start, others),
        }
        match operation {
            Diff => fold(block, start, last, |others, first| first & !others),
            Diff1 => fold(block, start, last, |others, first| others & !first),
            _ => fold(block, start, last, |others, first| first & others),
        }
    }
}

/// Logs a newer operation as steps of AND, OR and XOR, if that can be done. The steps work in `target`, so it must
/// not be a source.
fn log_in_steps(cx: &mut Context, operation: Operation, target: &[u8], sources: ArgList) -> bool {
    let all: Vec<&[u8]> = sources.collect();
    if all.contains(&target) {
        return false;
    }
    let others = &all[1..];
    let with_first = &[target, all[0]][..];
    let steps: &[(&str, &[&[u8]])] = match operation {
        Operation::AndOr => &[("OR", others), ("AND", with_first)],
        Operation::Diff => &[("OR", others), ("AND", with_first), ("XOR", with_first)],
        Operation::Diff1 => &[("OR", &all), ("XOR", with_first)],
        Operation::One if all.len() <= 2 => &[("XOR", &all)],
        // XOR also keeps the bits that are in all three.
        Operation::One if all.len() == 3 => &[("AND", &all), ("XOR", &[target, all[0], all[1], all[2]])],
        _ => return false,
    };
    for (name, keys) in steps {
        cx.db.log_with(&[b"BITOP", name.as_bytes(), target], keys.iter());
    }
    true
}

fn bitop(cx: &mut Context, args: Args) -> Result<Written> {
    use Operation::*;
    let operation = parse::keyword(args.at(1), &OPERATIONS)?;
    if operation == Not && args.len() != 4 {
        return Err(Error::fixed("ERR BITOP NOT must be called with a single source key."));
    } else if matches!(operation, Diff | Diff1 | AndOr) && args.len() < 5 {
        let name = args.at(1).to_ascii_uppercase();
        return Err(Error::around("ERR BITOP ", &name, " must be called with at least two source keys."));
    }
    let shortage = Shortage::in_store(cx.db);
    let sources = cx.db.read_many::<Text>(args.from(3))?;
    let sources: Vec<_> = sources.iter().map(|text| text.map_or(&[][..], Text::bytes)).collect();
    let len = sources.iter().map(|source| source.len()).max().unwrap_or(0);
    let mut result = Vec::new();
    shortage.reserve(&mut result, len)?;
    widest(
        #[inline(always)]
        || apply(operation, &sources, len, &mut result),
    );
    let target = args.at(2);
    // Older servers lack these operations, so they are logged as older ones, or else as their result.
    if matches!(operation, Diff | Diff1 | AndOr | One) {
        // The look may log an expiry, which must come first.
        let existed = cx.db.inspect(target).is_some();
        if len == 0 {
            if existed {
                cx.db.log(&[b"DEL", target]);
            }
        } else if !log_in_steps(cx, operation, target, args.from(3)) {
            shortage.foresee(len * 2)?;
            cx.db.log(&[b"SET", target, &result]);
        }
    }
    cx.db.put_result(target, (len > 0).then(|| Text::entry_owning(target, result)), Event::string("set"));
    Ok(cx.reply.integer(len))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vectors_and_portable_code_give_what_each_bit_calls_for() {
        let mut random = fastrand::Rng::with_seed(10);
        for (_, operation) in OPERATIONS.repeat(4) {
            let mut draw = || (0..random.usize(..3 * BLOCK)).map(|_| random.u8(..)).collect::<Vec<_>>();
            let all = [draw(), draw(), draw()];
            let sources = all.each_ref().map(Vec::as_slice);
            let sources = &sources[..if operation == Operation::Not { 1 } else { 3 }];
            let len = sources.iter().map(|source| source.len()).max().unwrap();
            let byte_at = |at: usize| {
                let [a, b, c] = all.each_ref().map(|source| source.get(at).copied().unwrap_or(0));
                match operation {
                    Operation::And => a & b & c,
                    Operation::Or => a | b | c,
                    Operation::Xor => a ^ b ^ c,
                    Operation::Not => !a,
                    Operation::Diff => a & !(b | c),
                    Operation::Diff1 => !a & (b | c),
                    Operation::AndOr => a & (b | c),
                    Operation::One => (a ^ b ^ c) & !(a & b & c),
                }
            };
            let mut portable = Vec::new();
            let mut wide = Vec::new();
            apply(operation, sources, len, &mut portable);
            widest(
                #[inline(always)]
                || apply(operation, sources, len, &mut wide),
            );
            assert!(wide == portable && portable.into_iter().eq((0..len).map(byte_at)));
        }
    }
}
