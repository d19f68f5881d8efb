//! Commands of Redis's that aofd lacks on purpose, so that their errors can say why.

const FEATURES: &[(&str, &str)] = &[
    ("ACL users", "acl"),
    ("cluster mode", "cluster asking readonly readwrite migrate restore-asking"),
    ("modules", "module"),
    ("client tracking", "client|tracking client|trackinginfo client|caching client|getredir"),
    ("client eviction", "client|no-evict"),
    ("FAILOVER; use Sentinel, or REPLICAOF", "failover"),
    (
        "per-field hash expiry",
        "hexpire hpexpire hexpireat hpexpireat hpersist httl hpttl hexpiretime hpexpiretime hgetex hsetex",
    ),
];

pub fn feature_of(command: &[u8], subcommand: Option<&[u8]>) -> Option<&'static str> {
    let name = subcommand.map_or(command.to_vec(), |subcommand| [command, subcommand].join(&b'|'));
    let listed = |names: &str| names.split(' ').any(|known| name.eq_ignore_ascii_case(known.as_bytes()));
    FEATURES.iter().find(|(_, names)| listed(names)).map(|(feature, _)| *feature)
}
