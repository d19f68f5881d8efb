use super::{Family, Word};

const LIBRARIES: [&str; 2] = [
    "#!lua name=counters\nredis.register_function('bump', function(keys) return redis.call('incr', keys[1]) end)",
    "#!lua name=lists\nredis.register_function{function_name='size', flags={'no-writes'}, \
     callback=function(keys) return redis.call('llen', keys[1]) end}",
];

/// Errors are returned, not raised: a raised one names its place, which the peers word differently.
const WRITERS: [&str; 3] = [
    "local n = redis.pcall('rpush', KEYS[1], ARGV[1], ARGV[1]) redis.pcall('lpop', KEYS[1]) return n",
    "redis.call('del', KEYS[1]) return redis.call('rpush', KEYS[1], cjson.encode({#ARGV[1], 0.5}))",
    "redis.call('select', 1) return redis.pcall('lpush', KEYS[1], redis.sha1hex(ARGV[1]))",
];

/// What FUNCTION DUMP gives for one library.
fn payload(library: &str) -> Word {
    let body =
        [&[0xf5][..], &(library.len() as u16 | 0x4000).to_be_bytes(), library.as_bytes(), &[10, 0]].concat();
    let checksum = crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Redis, &body);
    [body, checksum.to_le_bytes().into()].concat()
}

pub const FAMILY: Family = Family {
    recipes: &[
        "!EVAL <writer> 1 <list> <member>",
        "!EVAL_RO <reader> 1 <list>",
        "!FUNCTION LOAD [REPLACE] <library>",
        "!FCALL bump 1 calls",
        "!FCALL_RO size 1 none",
        "!FUNCTION LOAD REPLACE <library>; FUNCTION (DELETE (counters|lists)|FLUSH [ASYNC])",
        "!FUNCTION RESTORE <libraries> (REPLACE|FLUSH)",
    ],
    word: |random, name| match name {
        "writer" => Some(WRITERS[random.usize(..3)].into()),
        "reader" => Some("return redis.pcall('lrange', KEYS[1], 0, 2)".into()),
        "library" => Some(LIBRARIES[random.usize(..2)].into()),
        "libraries" => Some(payload(LIBRARIES[random.usize(..2)])),
        _ => None,
    },
    too_new_for: &["redis-6.2"],
    ..Family::PLAIN
};
