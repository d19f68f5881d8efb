//! The real persistence code, on a simulated [`disk`] that tears, reorders and fails.
//!
//! A schedule is a few lives of a server, each ended by kill -9 or a power cut at some disk call.
//! `AOFD_SCHEDULES` sets how many are run, and `AOFD_SEED` the first.
//!
//! | part | what it holds the code to |
//! |---|---|
//! | [`one_log`] | recovery gives a prefix of the history, with every promised write |
//! | [`whole_folder`] | through saves, switches, imports, restores and repairs, no write's only copy is destroyed |
//! | [`damage`] | no small change to a log gives other data |
//! | [`cluster`] | replication, on machines that fail: no answer of a primary is taken back |

pub mod cluster;
mod damage;
pub mod disk;
mod life;
mod one_log;
mod operator;
pub mod process;
mod whole_folder;
mod writes;

use std::collections::BTreeSet;

use disk::Site;

use crate::config::Config;

const RARE_SEEDS: [u64; 3] = [1707, 5650, 11681];

pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

pub fn small_config() -> Config {
    let mut config = Config { append_only: true, compress: false, ..Config::default() };
    config.databases.0 = 2;
    config.rewrite_buffer_max.0 = 1024;
    config.space_ahead.0 = 2000;
    config
}

#[test]
fn removing_any_one_sync_breaks_a_promise() {
    let run = |seed, disabled_sync| -> Result<BTreeSet<Site>, String> {
        let mut sites = one_log::Schedule { seed, first_death: None, disabled_sync }.run()?.sync_sites;
        sites.extend(whole_folder::run(seed, disabled_sync)?);
        Ok(sites)
    };
    let sites: BTreeSet<Site> = (0..300).flat_map(|seed| run(seed, None).unwrap()).collect();
    assert_eq!(sites.len(), 13, "{sites:#?}");
    // Few schedules need some of the syncs, so those that are known to are tried first.
    let seeds = [0, 1, 2].into_iter().chain(RARE_SEEDS).chain(3..100_000);
    for site in sites {
        let breaks = |seed| run(seed, Some(site)).err().filter(|_| run(seed, None).is_ok());
        let caught = seeds.clone().find_map(|seed| breaks(seed).zip(Some(seed)));
        println!("{site}: {:?}", caught.unwrap_or_else(|| panic!("nothing needs the sync at {site}")));
    }
}
