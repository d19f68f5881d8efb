//! Random rules and random commands, decided by aofd and by Redis 8.2.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::commands::reply::Reply;
use crate::commands::workload::Workload;
use crate::support::{Folder, setting};

const RULES: &str = "\
    +@all +@all +@all -@all +@read +@write -@write -@read +@keyspace -@dangerous +@fast -@slow +@string +@hash \
    +@list -@set +@sortedset +@stream -@blocking +@pubsub +@scripting +@geo -@bitmap +@hyperloglog -@admin \
    +@connection +@transaction allcommands nocommands +get -set +del -hset +xgroup -xgroup|create +object|encoding \
    -object +select|0 +SORT -eval +nosuch +@nosuch +get|a|b \
    ~* allkeys resetkeys ~*:0 ~*:[12] ~s* ~hash:* %R~* %R~* %W~* %W~* %R~*:1 %W~*:[0-2] %RW~z* %X~a %~a \
    &* allchannels resetchannels &a* &b &a? clearselectors on off nopass resetpass >pw <pw #abc";
const PUBLISHING: [&str; 6] =
    ["PUBLISH ab x", "SPUBLISH b x", "SUBSCRIBE ab c", "PSUBSCRIBE a*", "PSUBSCRIBE ab*", "UNSUBSCRIBE c"];

fn rule(random: &mut Rng) -> String {
    let rules: Vec<_> = RULES.split(' ').collect();
    let is_selector = random.u8(..8) == 0;
    let mut one = || rules[random.usize(..rules.len())];
    if is_selector { format!("({} {} {})", one(), one(), one()) } else { one().into() }
}

#[test]
#[ignore = "needs Redis"]
fn rules_are_taken_shown_and_applied_as_in_redis() {
    let folders = [Folder::new(), Folder::new()];
    let servers =
        [folders[0].start("--appendonly no"), folders[1].start_peer("redis-8.2", "--appendonly no")];
    let mut raws = servers.each_ref().map(|server| server.raw());
    let seed = setting("AOFD_SEED", 1);
    let mut random = Rng::with_seed(seed);
    let mut workload = Workload::new(seed);
    let mut faults = BTreeMap::new();
    let mut verdicts = [0; 2];
    for _ in 0..setting("AOFD_STEPS", 1500) {
        for raw in &mut raws {
            raw.ask("ACL DELUSER u");
            raw.ask("ACL SETUSER u");
        }
        for _ in 0..random.u8(2..14) {
            let words = ["ACL", "SETUSER", "u", &rule(&mut random)].map(String::from);
            let [ours, theirs] = raws.each_mut().map(|raw| Reply::ask(raw, &words));
            assert_eq!(ours, theirs, "seed {seed}: {words:?}");
        }
        let [user, theirs] = raws.each_mut().map(|raw| raw.ask("ACL LIST"));
        // Redis shows `%RW~*` as `~*`, and then cannot read back a pattern that follows it.
        assert_eq!(
            user.replace("%RW~* ", "~* ").split_once("user u").unwrap().1,
            theirs.split_once("user u").unwrap().1,
            "seed {seed}"
        );

        let mut commands: Vec<_> =
            (0..20).flat_map(|_| workload.step(&mut raws[0])).map(|it| it.words).collect();
        commands.extend(PUBLISHING.map(|line| line.split(' ').map(Vec::from).collect()));
        for command in commands {
            let words = [&["ACL", "DRYRUN", "u"].map(Vec::from)[..], &command].concat();
            let [ours, theirs] = raws.each_mut().map(|raw| Reply::ask(raw, &words));
            // Redis lacks Valkey's commands, and guesses at the keys of one that is malformed.
            let keys = [&["COMMAND", "GETKEYS"].map(Vec::from)[..], &command].concat();
            let [our_keys, their_keys] = raws.each_mut().map(|raw| Reply::ask(raw, &keys));
            if theirs.is_error()
                || command.contains(&b"IFEQ".to_vec())
                || our_keys.is_error() != their_keys.is_error()
            {
                continue;
            }
            verdicts[usize::from(theirs.text == b"OK")] += 1;
            if ours != theirs {
                let shown = command.join(&b' ').escape_ascii().to_string();
                let name = command[0].escape_ascii().to_string();
                faults.insert(name, format!("{shown:.200}: {ours:?} against {theirs:?} for {user}"));
            }
        }
    }
    println!("{verdicts:?} refused and allowed");
    assert!(faults.is_empty(), "seed {seed}: {faults:#?}");
    assert!(verdicts[1] * 20 > verdicts[0], "too few commands were allowed: {verdicts:?}");
}
