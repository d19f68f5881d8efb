//! Streams and consumer groups: replies, waiting, and what survives in files.

mod blocking;
mod durability;
mod entries;
mod groups;
mod peers;

use std::collections::BTreeMap;

use redis::Value;

use crate::support::Client;

/// Fields of XINFO STREAM that depend on how a server stores a stream, or that no log keeps.
const LOCAL: [&str; 5] =
    ["radix-tree-keys", "radix-tree-nodes", "recorded-first-entry-id", "seen-time", "active-time"];
/// Fields that Redis 6.2 does not have.
const COUNTERS: [&str; 4] = ["max-deleted-entry-id", "entries-added", "entries-read", "lag"];

#[derive(Clone, Copy, PartialEq)]
enum Detail {
    /// What any two servers agree on after the same commands.
    Plain,
    /// Also when each pending entry was delivered.
    Times,
    /// Also the counters. Lag is left out, since versions derive it differently.
    Everything,
}

/// A stream with its groups, consumers and pending entries, in a form that is the same on any server.
pub fn describe(client: &mut Client, key: &[u8]) -> String {
    describe_in(Detail::Plain, client, key)
}

fn describe_in(detail: Detail, client: &mut Client, key: &[u8]) -> String {
    show_map(&client.call([b"XINFO", &b"STREAM"[..], key, b"FULL", b"COUNT", b"0"]), detail)
}

/// Every key of database 0, all of which are streams.
fn describe_all(detail: Detail, client: &mut Client) -> BTreeMap<String, String> {
    let keys: Vec<String> = client.get(&[b"KEYS", b"*"]);
    keys.into_iter().map(|key| (key.clone(), describe_in(detail, client, key.as_bytes()))).collect()
}

fn items(value: &Value) -> &[Value] {
    value.as_sequence().unwrap_or_else(|| panic!("not an array: {value:?}"))
}

fn show_all(parts: impl Iterator<Item = String>) -> String {
    format!("[{}]", parts.collect::<Vec<_>>().join(" "))
}

fn show(value: &Value) -> String {
    match value {
        Value::Nil => "nil".into(),
        Value::Int(number) => number.to_string(),
        Value::BulkString(bytes) => bytes.escape_ascii().to_string(),
        other => show_all(items(other).iter().map(show)),
    }
}

fn show_map(map: &Value, detail: Detail) -> String {
    let show_pending = |entry: &Value| {
        let mut parts = items(entry).to_vec();
        if detail == Detail::Plain {
            parts.remove(parts.len() - 2);
        }
        show_all(parts.iter().map(show))
    };
    show_all(map.as_map_iter().unwrap_or_else(|| panic!("not a map: {map:?}")).filter_map(|(name, value)| {
        let name = show(name);
        let value = match name.as_str() {
            name if name == "lag" || LOCAL.contains(&name) => return None,
            name if COUNTERS.contains(&name) && detail != Detail::Everything => return None,
            "groups" | "consumers" => show_all(items(value).iter().map(|map| show_map(map, detail))),
            "pending" => show_all(items(value).iter().map(show_pending)),
            _ => show(value),
        };
        Some(format!("{name}={value}"))
    }))
}

/// Adds the entries `1-0` to `count-0`, each with its number in the field `n`.
fn fill(client: &mut Client, key: &str, count: usize) {
    let mut pipeline = redis::pipe();
    for n in 1..=count {
        _ = pipeline.cmd("XADD").arg(key).arg(n).arg("n").arg(n);
    }
    pipeline.exec(&mut client.0).unwrap();
}

/// Makes streams in every state that a file has to carry.
fn populate(client: &mut Client) {
    fill(client, "long", 250);
    let numbers = "127 128 -1 4095 -4096 4096 32768 -32769 8388608 2147483648 -9223372036854775808 007";
    let lengths = [0, 63, 64, 125, 126, 4095, 4096, 16_377, 16_379, 70_000];
    let values = numbers.split(' ').map(String::from).chain(lengths.map(|len| "x".repeat(len)));
    for (n, value) in values.enumerate() {
        client.run_all(&format!(
            "XADD shapes {}-{} same {value}; XADD shapes {0}-* a 1 {value} 2",
            n + 1,
            99 - n
        ));
    }
    client.run_all(
        "XADD shapes 18446744073709551615-18446744073709551615 the end; XADD clock * f v; PEXPIRE clock 9000000; \
         XGROUP CREATE long g 0; XGROUP CREATE long late $; XGROUP CREATE long counted 7 ENTRIESREAD 7; \
         XGROUP CREATECONSUMER long g idle; XREADGROUP GROUP g ann COUNT 5 STREAMS long >; \
         XREADGROUP GROUP g bob COUNT 115 STREAMS long >; XREADGROUP GROUP g bob COUNT 112 STREAMS long 0; \
         XREADGROUP GROUP counted eve COUNT 3 NOACK STREAMS long >; XACK long g 2 110; \
         XCLAIM long g cy 0 3 111 TIME 12345 RETRYCOUNT 9; XAUTOCLAIM long g dee 0 112 COUNT 2; \
         XDEL long 115 116 250; XAUTOCLAIM long g dee 0 116 COUNT 1; XTRIM long MAXLEN ~ 140; \
         XGROUP CREATE never g $ MKSTREAM; XGROUP CREATE bare g $ MKSTREAM; XGROUP DESTROY bare g; \
         XADD emptied MAXLEN 0 5-5 f v; XADD moved 1 f v; XSETID moved 9 ENTRIESADDED 40 MAXDELETEDID 8; \
         XADD rewound 7 f v; XGROUP CREATE rewound g 0; XREADGROUP GROUP g c STREAMS rewound >; \
         XTRIM rewound MINID 8; XSETID rewound 2; XADD rewound 3 f v; COPY long copied",
    );
}
