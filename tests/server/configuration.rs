//! Config files, and CONFIG.

use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use crate::support::{Folder, PEERS, assert_contains, printed, repository};

fn check(arguments: &[&str], input: &str) -> (bool, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_aofd"));
    let mut process = command
        .args(arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    _ = process.stdin.take().unwrap().write_all(input.as_bytes());
    let output = process.wait_with_output().unwrap();
    (output.status.success(), printed(&output))
}

#[test]
fn check_config_validates_and_exits() {
    let valid = "These directives have no effect in aofd: hz\nThe configuration is valid.\n";
    assert_eq!(check(&["--check-config", "-"], "hz 10\nhz 20"), (true, valid.into()));
    let unused = "tls-auth-clients-user CN\nbind-source-addr localhost\nlist-max-ziplist-value 1kb";
    assert!(check(&["--check-config", "-"], unused).0);
    assert!(check(&[repository("redis.conf").to_str().unwrap(), "--check-config"], "").0);
    for (text, reason) in [
        ("\nappendfsnyc no", "line 2: `appendfsnyc`: unknown directive; did you mean `appendfsync`?"),
        ("tls-port 1\ntls-auth-clients-user CN", "does not support naming the user"),
        ("dir /no/such", "not a directory"),
    ] {
        let (valid, said) = check(&["--check-config", "-"], text);
        assert!(!valid);
        assert_contains(&said, reason);
    }
}

#[test]
fn config_set_takes_effect_whole_or_not_at_all() {
    let folder = Folder::new();
    let server = folder.start("");
    let failed = |name: &str, reason: &str| {
        format!("-ERR CONFIG SET failed (possibly related to argument '{name}') - {reason}")
    };
    server.client().expect(&[
        (
            "CONFIG SET timeout 5 appendfsync often",
            &failed("appendfsync", "argument(s) must be one of the following: everysec, always, no"),
        ),
        ("CONFIG SET timeout 5 databases 2", &failed("databases", "can't set immutable config")),
        ("CONFIG SET timeout 5 TIMEOUT 6", &failed("TIMEOUT", "duplicate parameter")),
        ("CONFIG SET timeout 5 hz x", &failed("hz", "argument couldn't be parsed into an integer")),
        ("CONFIG SET nosuch 1", "-ERR Unknown option or number of arguments for CONFIG SET - 'nosuch'"),
        ("CONFIG GET timeout", "[timeout 0]"),
        ("CONFIG SET timeout 500 maxmemory 1gb", "OK"),
        ("CONFIG GET TIME* maxmemory", "[timeout 500 maxmemory 1073741824]"),
        ("CONFIG REWRITE", "-ERR The server is running without a config file"),
    ]);
}

#[test]
fn config_rewrite_changes_only_what_is_out_of_date() {
    let folder = Folder::new();
    let files = Folder::with("more.conf", "maxclients 50\nsave 5 5\n");
    let head = format!(
        "# Mine.\nmaxclients 9\ninclude {}\nhz 20\nrename-command keys \"\"\n\n",
        files.path("more.conf").display()
    );
    files.write("redis.conf", format!("{head}# Why.\nTimeout 1000\nmaxmemory 1GB\ntimeout 2000\n"));
    std::fs::set_permissions(files.path("redis.conf"), PermissionsExt::from_mode(0o600)).unwrap();
    let server = folder.start_with(&files.path("redis.conf"), "");
    let mut client = server.client();
    client.run_words([
        "CONFIG",
        "SET",
        "timeout",
        "3000",
        "maxclients",
        "60",
        "save",
        "100 1 200 2",
        "requirepass",
        "a \"b\"",
    ]);
    client.run_all("CONFIG REWRITE");
    let text = String::from_utf8(files.read("redis.conf")).unwrap();
    assert!(
        text.starts_with(&format!(
            "{}# Why.\ntimeout 3000\nmaxmemory 1GB\n# Generated",
            head.replace("maxclients 9\n", "")
        )),
        "{text}"
    );
    for line in
        &["\nmaxclients 60\n", "\nsave \"\"\nsave 100 1\nsave 200 2\n", "\nrequirepass \"a \\\"b\\\"\"\n"]
    {
        assert_contains(&text, line);
    }
    client.run_all("CONFIG REWRITE");
    assert_eq!((files.read("redis.conf"), files.names().len()), (text.into_bytes(), 2));
    assert_eq!(files.path("redis.conf").metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn tuning_directives_are_checked_kept_and_logged_once() {
    let folder = Folder::with("redis.conf", "hz 20\nrename-command VADD \"\"\n");
    let server = folder.start_with(&folder.path("redis.conf"), "");
    let mut client = server.client();
    client.run_all("CONFIG SET hash-max-ziplist-entries 5 hz 30; CONFIG SET hash-max-listpack-entries 6");
    client.run_all("CONFIG REWRITE");
    assert!(client.run("CONFIG SET lazyfree-lazy-expire often").starts_with("-ERR CONFIG SET failed"));
    assert_eq!(server.output().matches("hash-max-").count(), 1, "{}", server.output());
    server.stop();
    folder.start_with(&folder.path("redis.conf"), "").client().expect(&[
        ("CONFIG GET hz", "[hz 30]"),
        ("CONFIG GET hash-max-listpack-entries", "[hash-max-listpack-entries 6]"),
    ]);
}

#[test]
fn a_flag_and_its_values_may_be_one_word() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_aofd"));
    command.args(["--maxmemory 1mb", "--masterauth \"a b\"", "--notify-keyspace-events \"\""]);
    let folder = Folder::new();
    let server = folder.launch(command, "").ready();
    server.client().expect(&[
        ("CONFIG GET maxmemory", "[maxmemory 1048576]"),
        ("CONFIG GET masterauth", "[masterauth a b]"),
    ]);
}

#[test]
fn a_failed_config_rewrite_is_logged() {
    let files = Folder::with("redis.conf", "");
    let folder = Folder::new();
    let server = folder.start_with(&files.path("redis.conf"), "");
    drop(files);
    assert!(server.client().run("CONFIG REWRITE").starts_with("-ERR"));
    assert_contains(&server.warnings().concat(), "CONFIG REWRITE failed");
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn a_file_that_a_peer_has_rewritten_is_understood() {
    for peer in PEERS {
        let folder = Folder::with("redis.conf", "");
        let mut command = Command::new(crate::support::peer_program(peer));
        command.arg(folder.path("redis.conf"));
        let server = folder.launch(command, "").ready();
        server.client().run_all("ACL SETUSER app on >pw ~a:* +@read; CONFIG SET hz 50; CONFIG REWRITE");
        server.stop();
        let server = folder.start_with(&folder.path("redis.conf"), "");
        server.client().expect(&[("CONFIG GET hz", "[hz 50]"), ("AUTH app pw", "OK"), ("GET a:1", "nil")]);
    }
}

#[test]
fn the_manual_lists_every_directive_with_its_default() {
    let page = std::fs::read_to_string(repository("docs/configuration.md")).unwrap();
    let table = std::fs::read_to_string(repository("src/config/table.rs")).unwrap();
    let declared: Vec<String> =
        (table.split("directives! {").last().unwrap().lines().filter(|line| line.contains(" = \"")))
            .map(|line| {
                let quoted: Vec<_> = line.split('"').skip(1).step_by(2).collect();
                let name = quoted[0];
                let default = Some(quoted[quoted.len() - 1]).filter(|default| !default.is_empty());
                let live = if line.ends_with("Startup;") || line.ends_with("Hidden;") {
                    "no"
                } else if line.ends_with("Protected;") {
                    "protected"
                } else {
                    "yes"
                };
                format!(
                    "| `{name}` | {} | {live} |",
                    default.map_or("none".into(), |default| format!("`{default}`"))
                )
            })
            .collect();
    for row in &declared {
        assert!(page.contains(row), "docs/configuration.md lacks the row {row}");
    }
    assert_eq!(page.lines().filter(|line| line.starts_with("| `")).count(), declared.len());
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn every_directive_of_the_peers_and_debians_file_are_understood() {
    for peer in PEERS {
        let folder = Folder::new();
        let directives: Vec<(String, String)> =
            folder.start_peer(peer, "").client().get(&[b"CONFIG", b"GET", b"*"]);
        let text: String = directives.iter().map(|(name, value)| format!("{name} \"{value}\"\n")).collect();
        let (valid, said) = check(&["--check-config", "-"], &text);
        assert!(valid, "{peer}: {said}");
    }
    let folder = Folder::new();
    let server =
        folder.start_with("/etc/redis/redis.conf".as_ref(), "--daemonize no --logfile '' --pidfile ''");
    assert_eq!(
        (server.output().matches("no effect").count(), server.client().run("PING")),
        (1, "PONG".into())
    );
}
