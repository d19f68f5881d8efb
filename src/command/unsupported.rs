//! Commands of Redis's and Valkey's that aofd lacks on purpose. Their errors say why, and configuration may name them.

const FEATURES: &[(&str, &str)] = &[
    ("cluster mode", "restore-asking clusterscan"),
    (
        "vector sets, which are a module",
        "vadd vcard vdim vemb vgetattr vinfo vismember vlinks vrandmember vrem vsetattr vsim",
    ),
];

pub fn feature_of(command: &[u8]) -> Option<&'static str> {
    let listed = |names: &str| names.split(' ').any(|known| command.eq_ignore_ascii_case(known.as_bytes()));
    FEATURES.iter().find(|(_, names)| listed(names)).map(|(feature, _)| *feature)
}

/// `name` is in lower case, and may be `container|subcommand`. CLUSTER refuses all of its alike.
pub fn is_known(name: &[u8]) -> bool {
    let is_word =
        |word: &[u8]| !word.is_empty() && word.iter().all(|byte| byte.is_ascii_lowercase() || *byte == b'-');
    feature_of(name).is_some() || name.strip_prefix(b"cluster|").is_some_and(is_word)
}
