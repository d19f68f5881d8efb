//! What people and bad disks do to a folder while the server is down.

use std::sync::Arc;

use super::disk::SimulatedDisk;
use super::writes;
use crate::check::{Edit, examine_at};
use crate::command::Store;
use crate::command::testing::live_store;
use crate::os::disk::Place;
use crate::rdb;

pub const LOG: &str = "appendonly.aof";
pub const MANIFEST: &str = "appendonlydir/appendonly.aof.manifest";
pub const SNAPSHOT: &str = "dump.rdb";

fn check(disk: &SimulatedDisk, edit: &Edit) -> bool {
    let place = Place { disk: Arc::new(disk.clone()), name: LOG.into() };
    examine_at(place, edit, 2).is_ok_and(|(is_valid, _)| is_valid)
}

#[derive(Default)]
pub struct Operator {
    /// Copies of both files, from earlier times.
    backups: Vec<(&'static str, Vec<u8>)>,
    /// Redis's writes are numbered down from the top, and the server's up from zero.
    foreign_writes: u32,
    moves: u32,
}

impl Operator {
    pub fn take_backups(&mut self, disk: &SimulatedDisk) {
        for name in [LOG, SNAPSHOT] {
            self.backups.extend(disk.world().contents(name).map(|bytes| (name, bytes.to_vec())));
        }
    }

    fn foreign_store(&mut self) -> Store {
        let mut store = live_store();
        for _ in 0..3 {
            self.foreign_writes += 1;
            writes::make(&mut store, 99_999 - self.foreign_writes);
        }
        store
    }

    fn foreign_snapshot(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let options = rdb::Options { checksum: true, ..Default::default() };
        rdb::save(&self.foreign_store().keyspace, &mut bytes, &options, || ()).unwrap();
        bytes
    }

    /// Leaves what a Redis 7 would, in the place of any earlier parts.
    pub fn plant_parts(&mut self, disk: &SimulatedDisk) {
        let base = self.foreign_snapshot();
        let increment = self.foreign_store();
        let mut world = disk.world();
        world.plant(MANIFEST, b"file base seq 1 type b\nfile incr seq 1 type i\n");
        world.plant("appendonlydir/base", &base);
        world.plant("appendonlydir/incr", increment.effects.buffered());
    }

    pub fn meddle(&mut self, disk: &SimulatedDisk, random: &mut fastrand::Rng) {
        let log = disk.world().contents(LOG).filter(|log| !log.is_empty()).map(<[u8]>::to_vec);
        match (random.u8(..7), log) {
            (0, Some(log)) => disk.world().plant(LOG, &log[..random.usize(..log.len())]),
            (1, Some(mut log)) if !disk.world().keeps_order => {
                let at = random.usize(..log.len());
                let end = log.len().min(at + random.usize(1..30));
                log[at..end].fill(0);
                disk.world().plant(LOG, &log);
            }
            (2, Some(_)) => self.move_away(disk, LOG),
            (3, _) => disk.world().plant(SNAPSHOT, &self.foreign_snapshot()),
            (4, _) => {
                self.move_away(disk, LOG);
                self.plant_parts(disk);
            }
            _ => {
                if let Some((name, bytes)) = random.choice(&self.backups) {
                    disk.world().plant(name, bytes);
                }
            }
        }
    }

    pub fn move_away(&mut self, disk: &SimulatedDisk, name: &str) {
        self.moves += 1;
        disk.world().move_files(name, &format!("moved-{}-{name}", self.moves));
    }

    /// Returns whether aofd-check says that the log is valid afterwards.
    pub fn repair(&mut self, disk: &SimulatedDisk, random: &mut fastrand::Rng) -> bool {
        let log = disk.world().contents(LOG).unwrap_or_default().to_vec();
        let write = random.choice(memchr::memmem::find_iter(&log, b"*3\r\n$3\r\nSET").collect::<Vec<_>>());
        let edit = match (random.u8(..4), write) {
            (0, Some(write)) => Edit { drop: vec![write as u64], ..Edit::default() },
            (1, Some(write)) => Edit { truncate_to_offset: Some(write as u64), ..Edit::default() },
            (2, _) => Edit { fix: true, yes: true, ..Edit::default() },
            _ => Edit { salvage: true, ..Edit::default() },
        };
        check(disk, &edit)
    }

    pub fn fix(&self, disk: &SimulatedDisk) {
        check(disk, &Edit { fix: true, yes: true, ..Edit::default() });
    }
}
