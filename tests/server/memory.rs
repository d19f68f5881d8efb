//! Memory that is freed goes back to the system.

use crate::support::{Folder, wait_until};

const MB: u64 = 1 << 20;

/// `add` and `remove` are Lua, with `i` and a value `v` of `size` bytes. Nine in ten are removed, at random.
fn shrinks_with_its_data(size: u64, add: &str, remove: &str) {
    let folder = Folder::new();
    let server = folder.start("--appendonly no --enable-debug-command yes");
    let mut client = server.client();
    let empty = server.memory("VmRSS");
    let count = 64 * MB / size;
    let fill =
        format!("local v = string.rep('x', {size}) for i = 1, {count} do redis.call({add}) end return 1");
    let thin = format!(
        "local v = string.rep('x', {size}) for i = 1, {count} do if math.random(10) > 1 then redis.call({remove}) end end return 1"
    );
    assert_eq!(client.run_words(["EVAL", &fill, "0"]), "1");
    let full = server.memory("VmRSS") - empty;
    assert!(full > 60 * MB, "{full}");
    assert_eq!(client.run_words(["EVAL", &thin, "0"]), "1");
    let contents = client.run("DEBUG DIGEST");
    wait_until("the memory is given back", || server.memory("VmRSS") < empty + full / 2);
    assert_eq!(client.run("DEBUG DIGEST"), contents);
    assert_eq!(client.run_words(["EVAL", &fill, "0"]), "1");
    client.run("FLUSHALL");
    wait_until("all of it is given back", || server.memory("VmRSS") < empty + full / 3);
}

#[test]
fn after_deleting_small_values() {
    shrinks_with_its_data(2000, "'SET', i, v", "'DEL', i");
}

#[test]
fn after_deleting_large_values() {
    shrinks_with_its_data(20_000, "'SET', i, v", "'DEL', i");
}

#[test]
fn after_deleting_the_fields_of_a_hash() {
    shrinks_with_its_data(1000, "'HSET', 'h', i, v", "'HDEL', 'h', i");
}

#[test]
fn after_deleting_the_members_of_a_sorted_set() {
    shrinks_with_its_data(2000, "'ZADD', 'z', i, i .. v", "'ZREM', 'z', i .. v");
}
