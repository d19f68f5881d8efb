//! Strings, counters, bitmaps and bitfields.

use super::check;

#[test]
fn set_options_combine_or_conflict() {
    check(
        r"
        SET k a NX GET => $-1
        SET k b NX GET => $1 a
        SET k c XX GET PXAT 5000000000000 => $1 a
        SET k d KEEPTTL => +OK
        PEXPIRETIME k => :5000000000000
        SET k e NX XX => -ERR syntax error
        SET k e EX 1 KEEPTTL => -ERR syntax error
        SET k e EX 0 => -ERR invalid expire time in 'set' command
        SET k e EX 9223372036854775807 => -ERR invalid expire time in 'set' command
        GETEX k PERSIST => $1 d
        TTL k => :-1
        GETDEL k => $1 d
        MSETNX a 1 b 2 => :1
        MSETNX b 3 c 4 => :0
        MGET a b c => *3 $1 1 $1 2 $-1
        MSET a 1 b => -ERR wrong number of arguments for 'mset' command
        ",
    );
}

#[test]
fn ranges_of_a_string_are_clamped_and_writes_pad() {
    check(
        r"
        SET k Hello => +OK
        GETRANGE k -3 -1 => $3 llo
        GETRANGE k 0 -100 => $1 H
        GETRANGE k -1 -5 => $0
        GETRANGE k 9 100 => $0
        SETRANGE k 7 ! => :8
        GETRANGE k 4 7 => $4 o\x00\x00!
        SETRANGE none 5 '' => :0
        EXISTS none => :0
        SETRANGE k -1 x => -ERR offset is out of range
        SETRANGE k 536870912 x => -ERR string exceeds maximum allowed size (proto-max-bulk-len)
        ",
    );
}

#[test]
fn counters_refuse_overflow_and_add_decimals_as_redis_does() {
    check(
        r"
        SET n 9223372036854775806 => +OK
        INCR n => :9223372036854775807
        INCR n => -ERR increment or decrement would overflow
        DECRBY n -9223372036854775808 => -ERR decrement would overflow
        SET n 01 => +OK
        INCR n => -ERR value is not an integer or out of range
        INCRBYFLOAT f 0.1 => $3 0.1
        INCRBYFLOAT f 0.2 => $3 0.3
        INCRBYFLOAT f 5e3 => $22 5000.29999999999999982
        INCRBYFLOAT f 0e99999 => $22 5000.29999999999999982
        INCRBYFLOAT f 1e99999 => -ERR value is not a valid float
        INCRBYFLOAT f inf => -ERR increment would produce NaN or Infinity
        INCRBYFLOAT f ' 1' => -ERR value is not a valid float
        ",
    );
}

#[test]
fn lcs_gives_the_subsequence_or_its_places() {
    check(
        r"
        MSET a ohmytext b mynewtext => +OK
        LCS a b => $6 mytext
        LCS a b IDX MINMATCHLEN 4 WITHMATCHLEN => *4 $7 matches *1 *3 *2 :4 :7 *2 :5 :8 :4 $3 len :6
        LCS a b IDX LEN => -ERR If you want both the length and indexes, please just use IDX.
        ",
    );
}

#[test]
fn bits_are_counted_and_found_by_byte_or_by_bit() {
    check(
        r#"
        SET k foobar => +OK
        BITCOUNT k => :26
        BITCOUNT k 1 1 => :6
        BITCOUNT k 5 30 BIT => :17
        BITCOUNT k -1 -2 => :0
        BITCOUNT k 0 => -ERR syntax error
        BITCOUNT k 0 1 NIBBLE => -ERR syntax error
        SET ones "\xff\xff" => +OK
        BITPOS ones 0 => :16
        BITPOS ones 0 0 -1 => :-1
        BITPOS ones 0 2 => :-1
        BITPOS ones 1 -3 -1 BIT => :13
        BITPOS none 0 => :0
        BITPOS k 2 => -ERR The bit argument must be 1 or 0.
        SETBIT b 17 1 => :0
        SETBIT b 17 0 => :1
        STRLEN b => :3
        GETBIT k 1 => :1
        GETBIT k 4294967296 => -ERR bit offset is not an integer or out of range
        SETBIT b 0 2 => -ERR bit is not an integer or out of range
        "#,
    );
}

#[test]
fn bitop_pads_with_zeros_and_an_empty_result_deletes() {
    check(
        r"
        MSET a abc b '  ' => +OK
        BITOP XOR r a b => :3
        GET r => $3 ABc
        BITOP AND r a b none => :3
        BITCOUNT r => :0
        BITOP NOT r a => :3
        BITCOUNT r => :14
        BITOP NOT r a b => -ERR BITOP NOT must be called with a single source key.
        BITOP OR r none => :0
        EXISTS r => :0
        ",
    );
}

#[test]
fn bitfields_wrap_saturate_or_fail() {
    check(
        r"
        BITFIELD k SET u8 #1 250 INCRBY u8 8 10 GET i4 12 => *3 :0 :4 :4
        BITFIELD k OVERFLOW SAT INCRBY i8 8 200 INCRBY u8 8 -200 SET u8 0 -1 GET u8 0 => *4 :127 :0 :0 :255
        BITFIELD k OVERFLOW FAIL INCRBY u8 0 1 SET i8 0 128 => *2 $-1 $-1
        BITFIELD k SET i64 3 9223372036854775807 INCRBY i64 3 1 => *2 :-576460752303423488 :-9223372036854775808
        BITFIELD k OVERFLOW SAT SET i8 0 -9223372036854775808 GET i8 0 => *2 :-16 :127
        BITFIELD grown OVERFLOW FAIL SET u2 30 9 => *1 $-1
        STRLEN grown => :4
        BITFIELD k GET u64 0 => -ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.
        BITFIELD k GET U8 0 => -ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.
        BITFIELD k GET u8 #-1 => -ERR bit offset is not an integer or out of range
        BITFIELD k OVERFLOW NEVER => -ERR Invalid OVERFLOW type specified
        BITFIELD_RO none GET u8 0 => *1 :0
        BITFIELD_RO k SET u8 0 1 => -ERR BITFIELD_RO only supports the GET subcommand
        ",
    );
}

#[test]
fn hyperloglogs_have_the_bytes_and_counts_of_redis() {
    check(
        r#"
        PFADD h => :1
        GET h => $18 HYLL\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80\x7f\xff
        PFADD h a b c => :1
        PFADD h a => :0
        GET h => $27 HYLL\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80`\xf3\x80P\xb1\x84K\xfb\x80BZ
        PFADD g c d 'a longer element' => :1
        PFCOUNT h g none => :5
        PFMERGE m h g => +OK
        PFCOUNT m => :5
        SET cached "HYLL\x01\x00\x00\x00\x2a\x00\x00\x00\x00\x00\x00\x00\x7f\xff" => +OK
        PFCOUNT cached => :42
        PFADD cached a => :1
        PFCOUNT cached => :1
        SET text plain => +OK
        PFADD text a => -WRONGTYPE Key is not a valid HyperLogLog string value.
        SET short "HYLL\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80\x7f\xfe" => +OK
        PFCOUNT short => -INVALIDOBJ Corrupted HLL object detected
        PFMERGE m short => -INVALIDOBJ Corrupted HLL object detected
        PFADD short a => -INVALIDOBJ Corrupted HLL object detected
        "#,
    );
}

#[test]
fn pfdebug_makes_a_hyperloglog_dense_for_good() {
    let folder = crate::support::Folder::new();
    let server = folder.start("");
    server.client().expect(&[
        ("PFSELFTEST", "OK"),
        ("PFADD h a b c", "1"),
        ("PFDEBUG ENCODING h", "sparse"),
        ("PFDEBUG TODENSE h", "1"),
    ]);
    server.kill();
    folder.start("").client().expect(&[("PFDEBUG ENCODING h", "dense"), ("PFCOUNT h", "3")]);
}

#[test]
fn a_count_is_remembered_only_until_the_value_changes() {
    let folder = crate::support::Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    for size in [300, 9000] {
        client.run_all("FLUSHALL");
        for key in ["h", "other"] {
            let elements = (0..size).map(|n| format!("{key}{n}"));
            client.run_words(["PFADD".into(), key.into()].into_iter().chain(elements));
        }
        let changes = ["PFADD h a b c d e f g h i j k l", "PFMERGE h other", "COPY other h REPLACE"];
        for change in changes.into_iter().chain(["SETBIT h 0 1"]) {
            let bytes: Vec<u8> = client.get(&[b"GET", b"h"]);
            let before = client.run("PFCOUNT h");
            assert_eq!(client.get::<Vec<u8>>(&[b"GET", b"h"]), bytes);
            client.run(change);
            let after = client.run("PFCOUNT h");
            assert_ne!(after, before, "{change}");
            assert_eq!(after, client.run("PFCOUNT h none"), "{change}");
        }
    }
}
