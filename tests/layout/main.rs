//! The direction of imports: between the modules, and among the files of each.

mod imports;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use imports::{Imports, Module};

fn source_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// The modules in the order of the table in `lib.rs`.
fn layers() -> Vec<String> {
    let text = fs::read_to_string(source_folder().join("lib.rs")).unwrap();
    text.lines().filter_map(|line| Some(line.strip_prefix("//! | `")?.split_once('`')?.0.into())).collect()
}

/// A way from some file back to itself, for each group of files that has one.
fn circles(imports: &Imports) -> Vec<String> {
    fn way_back(imports: &Imports, start: &Module) -> Option<Vec<Module>> {
        let mut ways = vec![vec![start.clone()]];
        let mut seen = BTreeSet::new();
        while !ways.is_empty() {
            let way = ways.remove(0);
            for next in imports.get(way.last().unwrap()).into_iter().flat_map(BTreeMap::keys) {
                let longer = [&way[..], std::slice::from_ref(next)].concat();
                if next == start {
                    return Some(longer);
                } else if seen.insert(next) {
                    ways.push(longer);
                }
            }
        }
        None
    }
    let mut found = BTreeMap::new();
    for way in imports.keys().filter_map(|start| way_back(imports, start)) {
        let steps: Vec<_> = way
            .windows(2)
            .map(|step| format!("{} uses {} of ", step[0].join("::"), imports[&step[0]][&step[1]]))
            .collect();
        found.insert(BTreeSet::from_iter(way.clone()), steps.concat() + &way[0].join("::"));
    }
    found.into_values().collect()
}

fn upward(imports: &Imports, layers: &[String]) -> Vec<String> {
    let row = |module: &Module| {
        let name = module.first()?;
        let row = layers.iter().position(|layer| layer == name);
        Some(row.unwrap_or_else(|| panic!("{name} is missing from the table in lib.rs")))
    };
    let mut found = Vec::new();
    for (from, targets) in imports.iter().filter(|(from, _)| !from.is_empty()) {
        for (to, name) in targets.iter().filter(|(to, _)| row(to) > row(from)) {
            found.push(format!("{} uses {name} of {}", from.join("::"), to.join("::")));
        }
    }
    found
}

#[test]
fn a_module_imports_only_from_the_rows_above_its_own() {
    let found = upward(&imports::read(&source_folder()), &layers());
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let mut imports = imports::read(&source_folder());
    // One recursive type: an entry may own a large value, which is made of entries.
    let module = |path: &str| path.split("::").map(String::from).collect::<Module>();
    imports.get_mut(&module("keyspace::storage::entry")).unwrap().remove(&module("keyspace::large")).unwrap();
    let found = circles(&imports);
    assert!(found.is_empty(), "\n{}", found.join("\n"));
}

#[test]
fn each_part_is_blind_to_what_it_should_be() {
    const BLIND: [(&str, &[&str]); 5] = [
        ("net", &["aof", "script", "keyspace"]),
        ("access", &["net", "aof", "os"]),
        ("session", &["net", "aof", "os"]),
        ("persistence", &["net", "access", "session", "slot"]),
        ("replication", &["net", "aof", "persistence", "os", "session"]),
    ];
    for (from, targets) in imports::read(&source_folder()) {
        let Some((_, unseen)) = BLIND.iter().find(|(part, _)| from.first().is_some_and(|own| own == part))
        else {
            continue;
        };
        for (to, name) in targets {
            let is_seen = to.first().is_some_and(|module| unseen.contains(&module.as_str()));
            assert!(!is_seen, "{} uses {name} of {}", from.join("::"), to.join("::"));
        }
    }
}

#[test]
fn replication_has_no_socket_and_no_clock() {
    let files = fs::read_dir(source_folder().join("replication")).unwrap().map(|file| file.unwrap().path());
    for file in files.filter(|file| !file.ends_with("tests.rs")) {
        let text = fs::read_to_string(&file).unwrap();
        for word in ["std::net", "mio::", "::now()", ".elapsed()", "std::thread", "std::fs"] {
            assert!(!text.contains(word), "{} has {word}", file.display());
        }
    }
}

#[test]
fn the_check_sees_through_facades_and_methods() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("high")).unwrap();
    for (name, text) in [
        ("lib.rs", "mod high; mod low;"),
        ("low.rs", "pub fn f() { crate::high::Thing::new(); }"),
        ("high/mod.rs", "mod a; mod b; pub use a::Thing;"),
        ("high/a.rs", "pub struct Thing; impl Thing { fn one(&self) { self.two() } }"),
        ("high/b.rs", "use super::Thing; impl Thing { fn two(&self) {} }"),
    ] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let imports = imports::read(folder.path());
    assert_eq!(upward(&imports, &["low".into(), "high".into()]), ["low uses Thing of high::a"]);
    assert_eq!(circles(&imports), ["high::b uses Thing of high::a uses two of high::b"]);
}
