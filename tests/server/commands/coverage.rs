//! The command table, against the workload, the docs and the peers' tables.

use std::collections::{BTreeMap, BTreeSet};

use super::reply::Reply;
use super::workload::Workload;
use crate::support::{Folder, Raw, assert_contains, repository};

/// A container stands for its subcommands too.
const NOT_GENERATED: &[(&str, &str)] = &[
    ("they act on the connection, not on data", "auth hello quit reset client acl"),
    (
        "their messages go to a second connection",
        "subscribe unsubscribe psubscribe punsubscribe ssubscribe sunsubscribe publish spublish pubsub",
    ),
    (
        "they describe one server, so no two answer alike",
        "info role time lastsave config command debug monitor slowlog commandlog latency memory lolwut",
    ),
    ("they link one server to another", "replicaof slaveof replconf psync sync failover migrate"),
    ("they only say that there is no cluster and no module", "asking cluster readonly readwrite module"),
    ("they are for looking into a HyperLogLog, and have tests of their own", "pfdebug pfselftest"),
    ("they act on files and processes", "save bgsave bgrewriteaof shutdown wait waitaof"),
    (
        "they change no data, and the scripting tests have them",
        "evalsha evalsha_ro script function|list function|dump function|stats function|kill function|help",
    ),
];

pub fn is_listed(name: &str) -> bool {
    let mut listed = NOT_GENERATED.iter().flat_map(|(_, names)| names.split(' '));
    listed.any(|known| known == name || name.starts_with(&format!("{known}|")))
}

/// What COMMAND says of every command and subcommand, by name.
pub fn table(server: &mut Raw) -> BTreeMap<String, Reply> {
    let commands = Reply::ask(server, ["COMMAND"]).items;
    let subcommands: Vec<_> = commands.iter().flat_map(|command| command.items[9].items.clone()).collect();
    commands.into_iter().chain(subcommands).map(|command| (command.texts().swap_remove(0), command)).collect()
}

pub fn has_flag(command: &Reply, flag: &str) -> bool {
    command.items[2].texts().iter().any(|given| given == flag)
}

#[test]
fn every_command_is_generated_or_listed_with_a_reason() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut raw = server.raw();
    let mut workload = Workload::new(1);
    let commands = (0..15_000).flat_map(|_| workload.step(&mut raw));
    let generated: BTreeSet<_> = commands.flat_map(|command| command.table_names()).collect();
    let listed: Vec<_> = NOT_GENERATED.iter().flat_map(|(_, names)| names.split(' ')).collect();
    let mut names = Reply::ask(&mut raw, ["COMMAND", "LIST"]).texts();
    assert_eq!(listed.iter().find(|&&name| !names.contains(&name.into())), None, "listed, but not a command");
    assert_eq!(listed.iter().find(|&&name| generated.contains(name)), None, "listed, but also generated");
    names.retain(|name| !generated.contains(name) && !is_listed(name));
    assert!(names.is_empty(), "neither generated nor listed: {names:?}");
}

/// The names in the table under a heading of the docs. `A (B C)` stands for `a`, `a|b` and `a|c`.
fn documented(heading: &str) -> BTreeSet<String> {
    let page = std::fs::read_to_string(repository("docs/commands.md")).unwrap().to_lowercase();
    let section = page.split("\n## ").find(|section| section.starts_with(heading)).unwrap();
    let cells = section.lines().filter_map(|row| row.split('|').nth(2)).skip(2);
    let mut names = BTreeSet::new();
    let mut container = "";
    let mut inside = false;
    for word in cells.flat_map(str::split_whitespace) {
        inside |= word.starts_with('(');
        container = if inside { container } else { word };
        names.insert(if inside {
            format!("{container}|{}", word.trim_matches(['(', ')']))
        } else {
            word.into()
        });
        inside &= !word.ends_with(')');
    }
    names
}

#[test]
fn the_docs_list_exactly_the_commands_that_there_are() {
    let folder = Folder::new();
    let server = folder.start("");
    let names = BTreeSet::from_iter(Reply::ask(&mut server.raw(), ["COMMAND", "LIST"]).texts());
    let supported = documented("supported");
    let unmatched: Vec<_> = names.symmetric_difference(&supported).collect();
    assert!(unmatched.is_empty(), "in only one of COMMAND LIST and docs/commands.md: {unmatched:?}");
    let mut client = server.client();
    let unsupported = documented("not supported");
    let is_container = |name: &str| unsupported.iter().any(|other| other.starts_with(&format!("{name}|")));
    for name in unsupported.iter().filter(|name| !is_container(name)) {
        assert_contains(&client.run_words(name.split('|')), "aofd does not support");
    }
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn arity_flags_and_keys_are_a_peers() {
    let folders = [(); 3].map(|()| Folder::new());
    let servers = [
        folders[0].start(""),
        folders[1].start_peer("redis-8.2", ""),
        folders[2].start_peer("valkey-9.1", ""),
    ];
    let mut raws = servers.each_ref().map(|server| server.raw());
    let tables = raws.each_mut().map(table);
    let summary = |command: &Reply| {
        let flags = ["write", "readonly", "denyoom", "movablekeys"]
            .map(|flag| has_flag(command, flag).then_some(flag));
        let categories = BTreeSet::from_iter(command.items[6].texts());
        format!("arity {:?}, keys {:?}, {flags:?}, {categories:?}", command.items[1], &command.items[3..6])
    };
    let mut faults = BTreeMap::new();
    for (name, ours) in &tables[0] {
        let theirs: Vec<_> = tables[1..].iter().filter_map(|table| table.get(name)).map(summary).collect();
        if !theirs.contains(&summary(ours)) {
            faults.insert(name.clone(), format!("{} against {theirs:?}", summary(ours)));
        }
    }
    // Modules are left out, and Redis has one built in.
    let is_core = |command: &Reply| !has_flag(command, "module");
    for (name, _) in tables[1..].iter().flatten().filter(|(_, command)| is_core(command)) {
        if !tables[0].contains_key(name) && !name.starts_with("cluster") && name != "restore-asking" {
            faults.insert(name.clone(), "missing".into());
        }
    }
    let mut workload = Workload::new(1);
    for _ in 0..10_000 {
        for command in workload.step(&mut raws[0]) {
            let words = [&[b"COMMAND".to_vec(), b"GETKEYS".to_vec()], &command.words[..]].concat();
            let keys = raws.each_mut().map(|raw| Reply::ask(raw, &words));
            // Where the arguments are wrong, the peers themselves guess differently.
            // They also read a count of keys more loosely than the command itself does.
            let miscounted = keys[0].is_error() && ["+1", "01", "1.5"].iter().any(|count| command.has(count));
            if keys[1] == keys[2] && !keys[1].is_error() && keys[0] != keys[1] && !miscounted {
                faults.insert(
                    command.name(),
                    format!("{command:?} has the keys {:?}, not {:?}", keys[1], keys[0]),
                );
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}
