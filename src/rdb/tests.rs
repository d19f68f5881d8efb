//! Loading what no writer of ours makes: wrong counts, repeats, and members out of order.

use std::ops::ControlFlow;

use super::format::{op, tag};
use super::writer::Writer;
use super::{Error, load};
use crate::keyspace::{DbIndex, End, Keyspace, Members, Value};

type Out = Writer<Vec<u8>>;

fn loaded(write: impl FnOnce(&mut Out)) -> Result<Keyspace, Error> {
    let (mut out, mut keyspace) = (Writer::new(Vec::new(), false), Keyspace::new(1));
    out.raw(b"REDIS0009");
    write(&mut out);
    out.byte(op::END);
    load(&out.finish(true).unwrap()[..], &mut keyspace, |_| ControlFlow::Continue(())).map(|_| keyspace)
}

/// A sorted set gives each name its length for a score.
fn collection(tag: u8, names: &[String]) -> Result<Keyspace, Error> {
    loaded(|out| {
        out.byte(tag);
        out.string(b"key");
        out.length(names.len() as u64);
        for name in names {
            out.string(name.as_bytes());
            match tag {
                tag::HASH => out.string(b"value"),
                tag::ZSET => out.raw(&(name.len() as f64).to_le_bytes()),
                _ => {}
            }
        }
    })
}

fn names_and_encoding(keyspace: &Keyspace) -> (Vec<String>, &'static str) {
    let value = Value::of(keyspace[DbIndex::default()].table().get(b"key").unwrap());
    let names: Vec<_> = match value {
        Value::List(list) => list.iter(End::Left).collect(),
        Value::Set(set) => set.members().inspect(|name| assert!(set.contains(name))).collect(),
        Value::Hash(hash) => hash.iter().map(|(name, _)| name).collect(),
        Value::SortedSet(zset) => zset.iter().map(|(name, _)| name).collect(),
        _ => unreachable!(),
    };
    (names.iter().map(|name| String::from_utf8_lossy(name).into()).collect(), value.encoding())
}

#[test]
fn collections_of_every_size_load_whole_and_refuse_a_repeat() {
    for count in [1, 2, 128, 129, 512, 513, 1024, 1025, 3000] {
        for prefix in ["", "m", &"long".repeat(20), &"x".repeat(2500)] {
            let names: Vec<_> = (0..count).map(|n| format!("{prefix}{n}")).collect();
            assert_eq!(names_and_encoding(&collection(tag::LIST, &names).unwrap()).0, names);
            for (tag, most) in
                [(tag::HASH, 512), (tag::SET, if prefix.is_empty() { 512 } else { 128 }), (tag::ZSET, 128)]
            {
                let (mut found, encoding) = names_and_encoding(&collection(tag, &names).unwrap());
                let packed = count <= most && prefix.len() < 64;
                assert_eq!(matches!(encoding, "listpack" | "intset"), packed, "{count} of type {tag}");
                if !packed && tag != tag::ZSET {
                    found.sort_by_key(|name| (name.len(), name.clone()));
                }
                assert_eq!(found, names);
                let repeated = [&names[..], &names[count - 1..]].concat();
                assert!(
                    collection(tag, &repeated)
                        .is_err_and(|error| error.to_string().contains("appears twice"))
                );
            }
        }
    }
}

#[test]
fn integers_and_scores_are_put_in_order() {
    let names = ["10", "-3", "7"].map(String::from);
    assert_eq!(names_and_encoding(&collection(tag::SET, &names).unwrap()).0, ["-3", "7", "10"]);
    assert_eq!(names_and_encoding(&collection(tag::ZSET, &names).unwrap()).0, ["7", "-3", "10"]);
}

#[test]
fn a_database_loads_whatever_size_it_states_and_refuses_a_repeated_key() {
    let database = |stated: u64, keys: &mut dyn Iterator<Item = u32>| {
        loaded(|out| {
            out.byte(op::SIZES);
            [stated, 0].into_iter().for_each(|size| out.length(size));
            for key in keys {
                out.byte(tag::STRING);
                [&key.to_be_bytes()[..], b"value"].into_iter().for_each(|text| out.string(text));
            }
        })
    };
    for stated in [0, 1, 5000, 100_000, u64::MAX] {
        let keyspace = database(stated, &mut (0..5000)).unwrap();
        let table = keyspace[DbIndex::default()].table();
        assert!(table.len() == 5000 && (0..5000u32).all(|key| table.get(&key.to_be_bytes()).is_some()));
        for repeat in [0, 4999] {
            let refusal = database(stated, &mut (0..5000).chain([repeat])).err().unwrap();
            assert_eq!(refusal.key, Some(repeat.to_be_bytes().to_vec()));
        }
    }
}
