use super::Family;
use super::words::{pick, text};

pub const FAMILY: Family = Family {
    kinds: &["bits"],
    recipes: &[
        "SET <bits> <runs>",
        "SETBIT <bits> <offset> (0|1)",
        "GETBIT <bits> <offset>",
        "BITCOUNT <bits> [<index> <index> [BIT|BYTE]]",
        "BITPOS <bits> (0|1) [<index> [<index> [BIT|BYTE]]]",
        "BITOP (AND|OR|XOR|DIFF|DIFF1|ANDOR|ONE) <bits> {<bits>}",
        "BITOP NOT <bits> <bits> [<bits>]",
        "BITFIELD <bits> {GET <type> <place>|(SET|INCRBY) <type> <place> <amount>|OVERFLOW (WRAP|SAT|FAIL)}",
        "BITFIELD <bits> OVERFLOW (WRAP|SAT|FAIL) {(SET|INCRBY) <type> (0|#1) <amount>}",
        "BITFIELD_RO <bits> [{GET <type> <place>}] [OVERFLOW SAT|SET u8 0 1]",
    ],
    word: |random, name| {
        Some(match (name, random.u8(..24)) {
            ("runs", _) => (0..random.u8(..4))
                .flat_map(|_| vec![[0, 0xff, random.u8(..)][random.usize(..3)]; random.usize(..20)])
                .collect(),
            ("offset" | "place", 0) => pick(random, "-1 4294967296 60000 #-1 # #4294967296"),
            ("place", 1..8) => text(format!("#{}", random.u8(..6))),
            ("offset" | "place", _) => text(random.u16(..300)),
            ("type", 0) => pick(random, "u64 i65 i0 u x8 i-1 i08"),
            ("type", 1..10) => pick(random, "i64 u63 i63 i1 u1 i8 u8"),
            ("type", _) => [pick(random, "i u"), text(random.u8(1..64))].concat(),
            ("amount", 0..3) => pick(random, "9223372036854775807 -9223372036854775807 -9223372036854775808"),
            ("amount", _) => text(random.i64(..) >> random.u8(..64).max(random.u8(..64))),
            _ => return None,
        })
    },
    ..Family::PLAIN
};
