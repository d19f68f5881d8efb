//! Keys of any type, and SORT.

use super::check;

#[test]
fn keys_move_with_their_expiries() {
    check(
        r"
        SET a 1 PXAT 5000000000500 => +OK
        RENAME a b => +OK
        COPY b c DB 1 => :1
        COPY b b => -ERR source and destination objects are the same
        MOVE b 1 => :1
        MOVE b 16 => -ERR DB index is out of range
        RENAME none x => -ERR no such key
        SELECT 1 => +OK
        PEXPIRETIME b => :5000000000500
        EXPIRETIME c => :5000000001
        RENAMENX b c => :0
        SWAPDB 0 1 => +OK
        DBSIZE => :0
        SCAN x => -ERR invalid cursor
        ",
    );
}

#[test]
fn expiry_conditions_treat_no_expiry_as_the_latest() {
    check(
        r"
        SET k v => +OK
        EXPIREAT k 5000000000 GT => :0
        EXPIREAT k 5000000000 LT => :1
        EXPIREAT k 5000000001 NX => :0
        EXPIREAT k 5000000001 XX GT => :1
        EXPIRE k 1 NX GT => -ERR NX and XX, GT or LT options at the same time are not compatible
        EXPIRE k 1 SOON => -ERR Unsupported option SOON
        EXPIRE k 9223372036854775807 => -ERR invalid expire time in 'expire' command
        PEXPIRE k -1 => :1
        TTL k => :-2
        ",
    );
}

#[test]
fn restore_checks_its_options_then_the_key_then_the_payload() {
    check(
        r#"
        RESTORE k 0 "\x00\xc0\n\t\x00\xbem\x06\x89Z(\x00\n" => +OK
        GET k => $2 10
        RESTORE k -1 junk FREQ 256 => -ERR Invalid FREQ value, must be >= 0 and <= 255
        RESTORE k -1 junk => -BUSYKEY Target key name already exists.
        RESTORE k -1 junk REPLACE => -ERR Invalid TTL value, must be >= 0
        RESTORE k 0 junk REPLACE => -ERR DUMP payload version or checksum are wrong
        OBJECT ENCODING k => $3 int
        "#,
    );
}

#[test]
fn sort_orders_by_number_text_or_other_keys() {
    check(
        r"
        RPUSH l 10 2 1.5 ' 3' => :4
        SORT l => *4 $3 1.5 $1 2 $2  3 $2 10
        SORT l ALPHA DESC LIMIT 1 2 => *2 $2 10 $3 1.5
        SORT l BY nosort DESC LIMIT -5 2 => *2 $2  3 $3 1.5
        SADD s a b c => :3
        SORT s => -ERR One or more scores can't be converted into double
        MSET w:a 3 w:b -1 => +OK
        HSET r:a f first => :1
        SORT s BY w:* GET # GET r:*->f => *6 $1 b $-1 $1 c $-1 $1 a $5 first
        SORT_RO s BY w:* ALPHA => *3 $1 c $1 b $1 a
        SORT s BY nosort GET w:* STORE out => :3
        LRANGE out 0 -1 => *3 $1 3 $2 -1 $0
        SORT none STORE out => :0
        EXISTS out => :0
        SORT_RO s STORE out => -ERR syntax error
        SORT w:a => -WRONGTYPE Operation against a key holding the wrong kind of value
        COMMAND GETKEYS SORT s BY store STORE a STORE b => *2 $1 s $1 b
        ",
    );
}

#[test]
fn expiries_round_to_the_nearest_second_at_any_size() {
    check(
        r"
        SET a 1 PXAT 9223372036854775807 => +OK
        EXPIRETIME a => :9223372036854776
        PEXPIREAT a 5000000000499 => :1
        EXPIRETIME a => :5000000000
        PEXPIRETIME a => :5000000000499
        ",
    );
}
