//! The placeholders that every family may use.

use fastrand::Rng;

use super::Word;

/// One of the words in `choices`, which are separated by spaces. `''` is the empty word.
pub fn pick(random: &mut Rng, choices: &str) -> Word {
    let choices: Vec<_> = choices.split(' ').collect();
    choices[random.usize(..choices.len())].replace("''", "").into()
}

pub fn text(value: impl ToString) -> Word {
    value.to_string().into()
}

/// Nothing here is a large number that a command would accept as a size.
pub fn junk(random: &mut Rng) -> Word {
    pick(
        random,
        "'' junk 0 1 -1 2 1.5 +1 01 nan inf 9223372036854775807 -9223372036854775808 9223372036854775808",
    )
}

const EXTREME_INTEGERS: &str =
    "2147483647 2147483648 -2147483649 4294967296 9223372036854775807 -9223372036854775807";
const ODD_FLOATS: &str =
    "inf -inf +inf 1e308 -1e308 1e-7 1e17 1e21 0.1 .5 5. 1e3 0x10 9007199254740993 1e400 -0";

/// Mostly one of a few, so that commands meet. In a crowd, one of many.
fn member(random: &mut Rng, crowded: bool) -> Word {
    match random.u8(..100) {
        _ if crowded => text(format!("m{}", random.u32(..1500))),
        0 => vec![b'x'; random.usize(63..67)],
        1 => b"\xff\0\r\n\x80".to_vec(),
        2 => pick(random, "'' 007 -0 1.0 9223372036854775807"),
        3..20 => text(random.i8(-3..8)),
        _ => text(format!("m{}", random.u8(..12))),
    }
}

fn value(random: &mut Rng) -> Word {
    match random.u8(..60) {
        0 => vec![random.u8(b'a'..=b'c'); [100, 2100, 7168, 9000][random.usize(..4)]],
        1..8 => (0..random.usize(..50)).map(|_| random.u8(..)).collect(),
        8..16 => (0..random.usize(..20)).map(|_| random.u8(b'a'..=b'd')).collect(),
        _ => member(random, false),
    }
}

pub fn common(random: &mut Rng, name: &str, crowded: bool) -> Word {
    match (name, random.u8(..20)) {
        ("member", _) => member(random, crowded),
        ("value", _) if crowded => member(random, true),
        ("value", _) => value(random),
        ("integer", _) if crowded => text(random.i32(-1000..1000)),
        ("integer" | "index", 0) => pick(random, EXTREME_INTEGERS),
        ("index", 1..4) => text(random.i32(-300..300)),
        ("integer" | "index", _) => text(random.i8(-8..10)),
        ("count", 0) => text(random.u32(..600)),
        ("count", _) => text(random.u8(..5)),
        ("float", 0 | 1) if !crowded => pick(random, ODD_FLOATS),
        ("float", 2..4) => text(random.f64() * 200.0 - 100.0),
        ("float", 4..10) => text(f64::from(random.i16(-40..40)) / 8.0),
        ("float", _) => text(random.i8(-5..10)),
        ("db", 0) => pick(random, "-1 16 4294967296"),
        ("db", _) => pick(random, "0 0 0 1 15"),
        ("pattern", _) => {
            pick(random, r"* * m* m? m1? *1* [a-m]* m[^1-3] *:[02] \m1 m[ *t:* '' m[3-1] **1 m[\1]")
        }
        // Every answer to a wait comes at once: from a transaction, or from a key that has just been filled.
        ("timeout", 0) => pick(random, "-1 -0.5 soon 1e30"),
        ("timeout", _) => pick(random, "0 0.5 100"),
        // An expiry is past, or too far off to come during a test.
        ("seconds", 0..3) => {
            pick(random, "0 -1 1.5 9223372036854775807 9223372036854776 -9223372036854775808")
        }
        ("seconds", _) => text(random.u32(1..10) * 10_000),
        ("millis", 0..3) => pick(random, "0 -1 soon 9223372036854775807"),
        ("millis", _) => text(random.u32(1..10) * 10_000_000),
        ("unix-seconds", 0..3) => pick(random, "0 -1 1000 9223372036854775807"),
        ("unix-seconds", _) => text(5_000_000_000 + random.u64(..4)),
        ("unix-millis", 0..3) => pick(random, "0 -1 1000 x"),
        ("unix-millis", _) => text(5_000_000_000_000 + random.u64(..8) * 250),
        _ => panic!("no family fills <{name}>"),
    }
}
