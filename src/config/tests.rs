use std::time::Duration;

use super::*;

fn from_text(text: impl AsRef<[u8]>) -> Result<Loaded, String> {
    load_text(text.as_ref()).map_err(|error| error.to_string())
}

fn from_arguments(arguments: &[&str]) -> Config {
    load(&arguments.iter().map(OsString::from).collect::<Vec<_>>()).unwrap().config
}

fn shown(config: &Config, name: &str) -> String {
    String::from_utf8(Directive::find(name).unwrap().show(config)).unwrap()
}

#[test]
fn every_directive_reads_back_what_it_shows() {
    let mut config = Config::default();
    for directive in DIRECTIVES.iter() {
        let value = directive.show(&config);
        directive.apply(&mut config, std::slice::from_ref(&value), false).unwrap();
        assert_eq!(directive.show(&config), value);
        assert_eq!(
            Directive::find(directive.name).map(|found| found.has_effect()),
            Some(directive.has_effect())
        );
    }
    config.foreign.clear();
    assert_eq!(config, Config::default());
}

#[test]
fn quotes_units_aliases_and_letter_case_are_understood() {
    let text = "APPENDONLY Yes\nrequirepass \"a b\\x21\"\nauto-aof-rewrite-min-size 2MB\nlua-time-limit 7\n";
    let config = from_text(text).unwrap().config;
    assert!(config.append_only);
    assert_eq!(config.password.unwrap(), b"a b!");
    assert_eq!(config.rewrite_min_size.0, 2 << 20);
    assert_eq!(config.busy_after.0, Some(Duration::from_millis(7)));
}

#[test]
fn save_lines_add_up_and_replace_the_default() {
    assert_eq!(shown(&from_text("save 900 1\nsave 60 5").unwrap().config, "save"), "900 1 60 5");
    assert_eq!(shown(&from_text("save 900 1\nsave \"\"").unwrap().config, "save"), "");
    assert_eq!(shown(&from_arguments(&["--save", "10 1", "--port", "1"]), "save"), "10 1");
    assert_eq!(shown(&from_arguments(&["--save", "--port", "1"]), "save"), "");
}

#[test]
fn a_file_reads_the_same_however_an_editor_saved_it() {
    let text = "# é\nport 7000\nappendonly yes\n";
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{text}");
    let forms = [
        marked.clone().into_bytes(),
        text.replace('\n', "\r\n").into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        format!("{text}\x1a").into_bytes(),
        b"# \xe9\nport 7000\nappendonly yes".to_vec(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
    ];
    for form in forms {
        let config = from_text(form).unwrap().config;
        assert_eq!((config.port.0, config.append_only), (7000, true));
    }
}

#[test]
fn a_mistake_names_its_line_and_the_nearest_directive() {
    let error = |text| from_text(text).err().unwrap();
    assert_eq!(
        error("port 1\n\napendonly yes"),
        "test.conf, line 3: `apendonly`: unknown directive; did you mean `appendonly`?"
    );
    assert_eq!(
        error("port 70000"),
        "test.conf, line 1: `port`: argument must be between 0 and 65535 inclusive"
    );
    assert_eq!(error("dir \"open"), "test.conf, line 1: unbalanced quotes");
}

#[test]
fn tuning_is_listed_and_missing_protection_is_refused() {
    let loaded = from_text("hz 50\ntls-port 0\ncluster-enabled no\ncluster-anything-else 1").unwrap();
    assert_eq!(Vec::from_iter(loaded.inert), ["cluster-anything-else", "cluster-enabled", "hz"]);
    for text in ["cluster-enabled yes", "loadmodule a.so"] {
        assert!(from_text(text).err().unwrap().contains("aofd does not support"), "{text}");
    }
    for text in ["cluster-enable yes", "tls-prot 6380", "tls-port 6380\ntls-anything-else yes"] {
        assert!(from_text(text).err().unwrap().contains("unknown directive"), "{text}");
    }
    assert!(from_text("hz often").err().unwrap().contains("integer"));
}

#[test]
fn a_flag_in_one_word_may_have_quotes() {
    for (flag, name, value) in [
        (r#"--save """#, "save", ""),
        ("--save '10 1'", "save", "10 1"),
        ("--maxmemory '700mb'", "maxmemory", "734003200"),
        (r#"--masterauth "a b""#, "masterauth", "a b"),
        ("--masterauth a b", "masterauth", "a b"),
        ("--masterauth it's", "masterauth", "it's"),
        (r#"--masterauth="quoted""#, "masterauth", r#""quoted""#),
    ] {
        assert_eq!(shown(&from_arguments(&[flag]), name), value, "{flag}");
    }
    assert_eq!(from_arguments(&[r#"--rename-command KEYS """#]).renames[0].to, b"");
    assert_eq!(from_arguments(&["--user bob on >secret"]).users.0[0].rules.len(), 2);
}

#[test]
fn includes_apply_in_place_and_flags_come_last() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).to_str().unwrap().to_owned();
    std::fs::write(path("a.inc"), "port 2\ntimeout 2\ndatabases 2").unwrap();
    std::fs::write(path("main.conf"), format!("port 1\ninclude {}\ntimeout 3", path("*.inc"))).unwrap();
    let config = from_arguments(&[&path("main.conf"), "--databases", "4"]);
    assert_eq!(["port", "timeout", "databases"].map(|name| shown(&config, name)), ["2", "3", "4"]);

    std::fs::write(path("loop.conf"), format!("include {}", path("loop.conf"))).unwrap();
    assert!(
        load(&[path("loop.conf").into()]).err().unwrap().to_string().ends_with("the file includes itself")
    );
}
