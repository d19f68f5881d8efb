//! BITOP: strings combined bit by bit. A shorter one counts as padded with zeros.

use super::prelude::*;
use crate::keyspace::Text;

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

/// Puts `combine` of each byte of `result` and of a source in its place, for one source after another.
fn fold(mut result: Vec<u8>, sources: &[&[u8]], combine: impl Fn(u8, u8) -> u8) -> Vec<u8> {
    for source in sources {
        let (covered, beyond) = result.split_at_mut(source.len());
        for (byte, &other) in covered.iter_mut().zip(*source) {
            *byte = combine(*byte, other);
        }
        for byte in beyond {
            *byte = combine(*byte, 0);
        }
    }
    result
}

fn in_exactly_one(sources: &[&[u8]], len: usize) -> Vec<u8> {
    let mut once = vec![0; len];
    let mut again = vec![0; len];
    for source in sources {
        for ((once, again), byte) in once.iter_mut().zip(&mut again).zip(*source) {
            *again |= *once & byte;
            *once |= byte;
        }
    }
    fold(once, &[&again], |once, again| once & !again)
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
    let sources = cx.db.read_many::<Text>(args.from(3))?;
    let sources: Vec<_> = sources.iter().map(|text| text.map_or(&[][..], Text::bytes)).collect();
    let len = sources.iter().map(|source| source.len()).max().unwrap_or(0);
    let (first, others) = sources.split_at(1);
    let union = |sources| fold(vec![0; len], sources, |any, byte| any | byte);
    let result = match operation {
        And => fold(vec![0xff; len], &sources, |all, byte| all & byte),
        Or => union(&sources),
        Xor => fold(vec![0; len], &sources, |odd, byte| odd ^ byte),
        Not => first[0].iter().map(|byte| !byte).collect(),
        Diff => fold(union(others), first, |others, first| first & !others),
        Diff1 => fold(union(others), first, |others, first| others & !first),
        AndOr => fold(union(others), first, |others, first| first & others),
        One => in_exactly_one(&sources, len),
    };
    let target = args.at(2);
    // Older servers lack the operation, but can replay its result.
    if matches!(operation, Diff | Diff1 | AndOr | One) {
        // The look may log an expiry, which must come first.
        let existed = cx.db.inspect(target).is_some();
        if len > 0 {
            cx.db.log(&[b"SET", target, &result]);
        } else if existed {
            cx.db.log(&[b"DEL", target]);
        }
    }
    cx.db.put_result(target, (len > 0).then(|| Text::entry(target, &result, None)), Event::string("set"));
    Ok(cx.reply.integer(len))
}
