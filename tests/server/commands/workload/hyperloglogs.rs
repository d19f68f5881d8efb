use super::Family;
use super::words::text;

pub const FAMILY: Family = Family {
    kinds: &["hll"],
    recipes: &[
        "PFADD <hll> [{+<element>}]",
        "PFADD <hll> {+<element>} {+<element>} {+<element>}",
        // Counting a single key makes Redis write to it, so that is done to a copy.
        "!PFCOUNT <hll> {<hll>}",
        "!COPY <hll> counted REPLACE; PFCOUNT counted; DEL counted",
        "!SET counted <damaged>; (PFCOUNT counted [<hll>]|PFMERGE counted); DEL counted",
        "!(PFCOUNT list:0|PFCOUNT <hll> string:0 list:0)",
        "PFMERGE <hll> [<hll>] [<hll>]",
        "GET <hll>",
    ],
    word: |random, name| {
        const STALE_SPARSE: &[u8] = b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\x80";
        let damaged: [&[&[u8]]; 7] = [
            &[b"HYLL"],
            &[b"HYLL\x02", &STALE_SPARSE[5..], b"\x7f\xff"],
            &[b"HYLL\0", &STALE_SPARSE[5..], b"short"],
            &[STALE_SPARSE],
            &[STALE_SPARSE, b"\x7f\xfe"],
            &[STALE_SPARSE, b"\x7f\xff\x00"],
            &[STALE_SPARSE, b"\x7f\xfe\x83"],
        ];
        match name {
            "element" => Some(text(random.u64(..) >> random.u8(..64))),
            "damaged" => random.choice(damaged).map(<[_]>::concat),
            _ => None,
        }
    },
    ..Family::PLAIN
};
