use std::collections::HashSet;

use super::*;
use crate::keyspace::{Entry, Key};

fn add(table: &mut Table, n: u32) {
    let name = n.to_be_bytes();
    table.insert_new(Key::new(&name).hash, Entry::plain(&name, b""));
}

fn number(entry: &Entry) -> u32 {
    u32::from_be_bytes(entry.key().try_into().unwrap())
}

fn filled(count: u32) -> Table {
    let mut table = Table::default();
    for n in 0..count {
        add(&mut table, n);
    }
    table
}

#[test]
fn grows_and_shrinks_back_without_losing_an_entry() {
    let mut table = filled(100_000);
    assert!(table.segments.iter().all(|segment| segment.slots.len() <= 1024));
    assert!(table.overhead_bytes() < 16 * 100_000);
    for n in 0..100_000u32 {
        assert_eq!(table.remove(&n.to_be_bytes()).as_ref().map(number), Some(n));
        assert!(table.get(&n.to_be_bytes()).is_none());
    }
    assert_eq!((table.len(), table.segments.len(), table.directory.len()), (0, 1, 1));
}

#[test]
fn a_planned_table_works_whether_the_plan_was_short_right_or_long() {
    for planned in [1, 700, 20_000, 300_000] {
        let mut table = Table::with_capacity(planned);
        for name in (0..20_000u32).map(u32::to_be_bytes) {
            let Err(vacancy) = table.seek(Key::new(&name)) else { panic!("the key is new") };
            table.occupy(vacancy, Entry::plain(&name, b""));
        }
        let mut seen = 0;
        assert_eq!((table.scan(0, usize::MAX, |_| seen += 1), seen), (0, 20_000));
        assert!((0..20_000u32).all(|n| table.remove(&n.to_be_bytes()).is_some()));
        assert!(table.random().is_none());
    }
}

#[test]
fn an_undisturbed_scan_visits_each_entry_once() {
    let table = filled(20_000);
    let mut seen = Vec::new();
    let mut cursor = 0;
    loop {
        let before = seen.len();
        cursor = table.scan(cursor, 10, |entry| seen.push(number(entry)));
        assert!(seen.len() - before < 60);
        if cursor == 0 {
            break;
        }
    }
    seen.sort_unstable();
    assert!(seen.into_iter().eq(0..20_000));
}

#[test]
fn a_scan_misses_nothing_while_the_table_grows_and_shrinks() {
    for _ in 0..10 {
        let mut table = filled(500);
        let mut seen = HashSet::new();
        let mut cursor = 0;
        for round in 0.. {
            cursor = table.scan(cursor, 100, |entry| _ = seen.insert(number(entry)));
            if cursor == 0 {
                break;
            }
            match round % 14 {
                0 => {
                    for n in 500..12_000 {
                        add(&mut table, n);
                    }
                }
                13 => {
                    for n in 500..12_000u32 {
                        drop(table.remove(&n.to_be_bytes()));
                    }
                }
                _ => {}
            }
        }
        assert!((0..500).all(|n| seen.contains(&n)));
    }
}

#[test]
fn random_reaches_every_entry() {
    let table = filled(2000);
    let seen: HashSet<u32> = (0..100_000).filter_map(|_| table.random().map(number)).collect();
    assert_eq!(seen.len(), 2000);
}
