//! Lists, hashes, sets and sorted sets.

use super::check;

#[test]
fn lists_index_from_either_end_and_vanish_when_empty() {
    check(
        r"
        RPUSH l a b c b a => :5
        LRANGE l -2 100 => *2 $1 b $1 a
        LINDEX l -6 => $-1
        LSET l 4294967296 x => -ERR index out of range
        LPOS l b RANK -1 COUNT 0 => *2 :3 :1
        LPOS l b RANK 0 => -ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use negative to start from the end of the list
        LINSERT l AFTER z x => :-1
        LREM l -1 a => :1
        LMOVE l l RIGHT LEFT => $1 b
        LPOP l 0 => *0
        LMPOP 2 none l RIGHT COUNT 2 => *2 $1 l *2 $1 c $1 b
        LTRIM l 5 9 => +OK
        EXISTS l => :0
        LPOP l 1 => *-1
        LPOP l => $-1
        LPOP l -1 => -ERR value is out of range, must be positive
        BLPOP l -1 => -ERR timeout is negative
        BLPOP l 1e30 => -ERR timeout is out of range
        BLPOP l 0.002 => *-1
        ",
    );
}

#[test]
fn hashes_count_new_fields_and_do_arithmetic() {
    check(
        r"
        HSET h a 1 b x a 2 => :2
        HSETNX h a 3 => :0
        HINCRBY h a 9223372036854775807 => -ERR increment or decrement would overflow
        HINCRBY h b 1 => -ERR hash value is not an integer
        HINCRBYFLOAT h a 0.5 => $3 2.5
        HINCRBYFLOAT none a inf => -ERR value is NaN or Infinity
        EXISTS none => :0
        HMGET h a z => *2 $3 2.5 $-1
        HSCAN h 0 MATCH b => *2 $1 0 *2 $1 b $1 x
        HRANDFIELD h 0 => *0
        HRANDFIELD h -9223372036854775807 WITHVALUES => -ERR value is out of range
        HSET h a => -ERR wrong number of arguments for 'hset' command
        HDEL h a b z => :2
        EXISTS h => :0
        ",
    );
}

#[test]
fn sets_combine_and_a_wrong_type_is_found_after_a_missing_key() {
    check(
        r"
        SADD a 3 1 2 => :3
        SADD b 2 3 4 => :3
        SMEMBERS a => *3 $1 1 $1 2 $1 3
        SINTER a b => *2 $1 2 $1 3
        SDIFFSTORE c a b => :1
        SUNIONSTORE c none => :0
        EXISTS c => :0
        SINTERCARD 2 a b LIMIT 1 => :1
        SINTERCARD 3 a b => -ERR Number of keys can't be greater than number of args
        SMISMEMBER a 1 4 => *2 :1 :0
        SMOVE a b 1 => :1
        SET text x => +OK
        SINTER none text => -WRONGTYPE Operation against a key holding the wrong kind of value
        SMOVE none text 1 => :0
        SPOP a -1 => -ERR value is out of range, must be positive
        SRANDMEMBER none -3 => *0
        ",
    );
}

#[test]
fn zadd_options_decide_what_changes() {
    check(
        r"
        ZADD z 1 a 2 b => :2
        ZADD z GT CH 0 a 3 b 4 c => :2
        ZADD z NX INCR 1 a => $-1
        ZADD z XX NX 1 a => -ERR XX and NX options at the same time are not compatible
        ZADD z GT LT 1 a => -ERR GT, LT, and/or NX options at the same time are not compatible
        ZADD z 1 d nan e => -ERR value is not a valid float
        ZINCRBY z inf a => $3 inf
        ZINCRBY z -inf a => -ERR resulting score is not a number (NaN)
        ZRANK z c WITHSCORE => *2 :1 $1 4
        ZRANK z none WITHSCORE => *-1
        ZADD z 0.1 a 1e17 b 1.5e300 c 1e-7 d 0x10 e 1e-310 f => :3
        ZMSCORE z a b c d e f => *6 $3 0.1 $18 100000000000000000 $8 1.5e+300 $4 1e-7 $2 16 $6 1e-310
        ",
    );
}

#[test]
fn sorted_set_ranges_go_by_rank_score_or_name() {
    check(
        r"
        ZADD z 1 a 2 b 3 c 4 d => :4
        ZRANGE z (4 1 BYSCORE REV LIMIT 1 5 => *2 $1 b $1 a
        ZRANGE z 0 1 REV WITHSCORES => *4 $1 d $1 4 $1 c $1 3
        ZRANGE z 0 1 LIMIT 0 1 => -ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX
        ZRANGEBYSCORE z -inf +inf LIMIT -1 2 => *0
        ZCOUNT z (1 3 => :2
        ZCOUNT z x 3 => -ERR min or max is not a float
        ZADD n 0 a 0 b 0 c => :3
        ZRANGEBYLEX n (a + => *2 $1 b $1 c
        ZLEXCOUNT n a + => -ERR min or max not valid string range item
        ZRANGESTORE r z 2 3 BYSCORE => :2
        ZUNION 2 z r WEIGHTS 1 -2 AGGREGATE MIN WITHSCORES => *8 $1 c $2 -6 $1 b $2 -4 $1 a $1 1 $1 d $1 4
        ZINTERSTORE r 2 z n => :3
        ZDIFF 2 z r => *1 $1 d
        ZUNION 0 z => -ERR at least 1 input key is needed for 'zunion' command
        ZMPOP 1 z MAX COUNT 2 => *2 $1 z *2 *2 $1 d $1 4 *2 $1 c $1 3
        ZREMRANGEBYSCORE z -inf 2 => :2
        EXISTS z => :0
        ",
    );
}

#[test]
fn resp3_has_its_own_types() {
    check(
        r"
        HELLO 3
        ZADD z 1.5 a => :1
        ZRANGE z 0 -1 WITHSCORES => *1 *2 $1 a ,1.5
        ZRANDMEMBER z 1 WITHSCORES => *1 *2 $1 a ,1.5
        ZPOPMIN z => *2 $1 a ,1.5
        ZSCORE z a => _
        HSET h f v => :1
        HGETALL h => %1 $1 f $1 v
        HRANDFIELD h -2 WITHVALUES => *2 *2 $1 f $1 v *2 $1 f $1 v
        SADD s m => :1
        SMEMBERS s => ~1 $1 m
        SRANDMEMBER s 1 => *1 $1 m
        SPOP s 1 => ~1 $1 m
        LPOP none 1 => _
        GEOADD g 13.361389 38.115556 Palermo => :1
        GEOPOS g Palermo none => *2 *2 ,13.36138933897018433 ,38.11555639549629859 _
        GEODIST g Palermo Palermo => $6 0.0000
        ",
    );
}
