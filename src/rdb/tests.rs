//! Loading what no writer of ours makes: wrong counts, repeats, and members out of order. And salvage.

use std::ops::ControlFlow;

use super::format::{op, tag};
use super::writer::Writer;
use super::{Blocks, Error, Options, load, save};
use crate::keyspace::{DbIndex, End, Keyspace, Members, Value};
use crate::os::disk::View;

type Out = Writer<Vec<u8>>;

fn loaded(write: impl FnOnce(&mut Out)) -> Result<Keyspace, Error> {
    let mut out = Writer::new(Vec::new(), false);
    let mut keyspace = Keyspace::new(1);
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
        Value::Set(set) => set.members().inspect(|name| assert!(set.contains(*name))).collect(),
        Value::Hash(hash) => hash.iter().map(|(name, _)| name).collect(),
        Value::SortedSet(zset) => zset.iter().map(|(name, _)| name).collect(),
        _ => unreachable!(),
    };
    (names.iter().map(|name| String::from_utf8_lossy(&name.to_vec()).into()).collect(), value.encoding())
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
            for size in [stated, 0] {
                out.length(size);
            }
            for key in keys {
                out.byte(tag::STRING);
                for text in [&key.to_be_bytes()[..], b"value"] {
                    out.string(text);
                }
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

/// Keys as small as they come are the hardest case for both figures.
#[test]
fn a_zeroed_page_costs_under_a_hundredth_of_the_keys_and_blocks_add_under_half_that() {
    const KEYS: u64 = 300_000;
    let keyspace = loaded(|out| {
        for number in 0..KEYS {
            out.byte(tag::STRING);
            out.string(number.to_string().as_bytes());
            out.string(b"7");
        }
    });
    let [without, whole] = [false, true].map(|checksum| {
        let mut bytes = Vec::new();
        save(keyspace.as_ref().unwrap(), &mut bytes, &Options { checksum, ..Options::default() }, || ())
            .unwrap();
        bytes
    });
    assert!((whole.len() - without.len()) * 200 < without.len());

    // The worst page is one that ends just inside a block.
    let trailer = memchr::memmem::find_iter(&whole, b"aofd-bk1").nth(7).unwrap();
    let mut file = View(whole);
    file.0[trailer - 4000..trailer + 96].fill(0);
    let len = file.0.len() as u64;
    let mut kept = Keyspace::new(1);
    let salvaged = Blocks::find(&file, len).unwrap().unwrap().salvage(&file, len, &mut kept).unwrap();
    let lost = KEYS - kept.key_count() as u64;
    assert!(lost * 100 < KEYS, "{lost}");
    assert_eq!(salvaged.losses.iter().map(|loss| loss.keys).collect::<Vec<_>>(), [Some(lost)]);
}

#[test]
fn the_blocks_of_a_snapshot_that_is_stored_as_a_value_are_not_the_files_own() {
    let saved = |key: &[u8], value: &[u8]| {
        let keyspace = loaded(|out| {
            out.byte(tag::STRING);
            out.string(key);
            out.string(value);
        });
        let mut bytes = Vec::new();
        save(&keyspace.unwrap(), &mut bytes, &Options { checksum: true, ..Options::default() }, || ())
            .unwrap();
        bytes
    };
    let whole = saved(b"backup", &saved(b"inner", b"1"));
    // In the head of the one block, and in its trailer.
    for hurt in [20..30, whole.len() - 50..whole.len() - 20] {
        let mut file = View(whole.clone());
        let mut kept = Keyspace::new(1);
        file.0[hurt].fill(0);
        if let Some(blocks) = Blocks::find(&file, whole.len() as u64).unwrap() {
            blocks.salvage(&file, whole.len() as u64, &mut kept).unwrap();
        }
        assert_eq!(kept.key_count(), 0);
    }
}
