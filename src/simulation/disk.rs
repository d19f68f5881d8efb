//! A disk that does everything that [`Disk`] and [`File`] do not rule out.
//!
//! Any call can fail, and the process can die at any call. In a power cut each unsynced sector is
//! kept, lost or filled with garbage, an unsynced length is any that the file has had, and any
//! subset of the unsynced changes of names survives.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::panic::Location;
use std::sync::{Arc, Mutex, MutexGuard};

use crate::os::disk::{Disk, File, Handle, Identity, Stat};

const SECTOR: usize = 24;
pub const INJECTED: &str = "simulated fault";

pub type Site = &'static Location<'static>;

#[derive(Default)]
struct Inode {
    /// What reads see.
    cache: Vec<u8>,
    platter: Vec<u8>,
    dirty: BTreeSet<usize>,
    /// Sectors that are clean, though they were never written.
    lost: BTreeSet<usize>,
    /// The shortest and the longest that the file may be after a power cut.
    lengths: (usize, usize),
    note: Option<String>,
    handles: usize,
    locked_by: Option<u64>,
}

impl Inode {
    fn touch(&mut self, start: usize, end: usize) {
        self.dirty.extend((start / SECTOR..end.div_ceil(SECTOR)).filter(|_| start < end));
        self.lengths = (self.lengths.0.min(self.cache.len()), self.lengths.1.max(self.cache.len()));
    }

    /// Writes the dirty sectors that `survives` picks. All are clean afterwards, written or not.
    fn write_back(&mut self, mut survives: impl FnMut(usize) -> bool) {
        self.platter.resize(self.platter.len().max(self.lengths.1), 0);
        self.lost.extend(&self.dirty);
        for sector in std::mem::take(&mut self.dirty).into_iter().filter(|&sector| survives(sector)) {
            self.lost.remove(&sector);
            let range =
                (sector * SECTOR).min(self.cache.len())..((sector + 1) * SECTOR).min(self.cache.len());
            self.platter[range.clone()].copy_from_slice(&self.cache[range]);
        }
    }

    fn settle(&mut self, len: usize) {
        self.platter.resize(len, 0);
        self.lengths = (len, len);
    }
}

/// One atomic change of names.
#[derive(Default)]
struct Renaming {
    gone: Vec<String>,
    new: Vec<(String, usize)>,
}

impl Renaming {
    fn apply(&self, names: &mut BTreeMap<String, usize>) {
        names.retain(|name, _| !self.gone.contains(name));
        names.extend(self.new.iter().cloned());
    }
}

pub struct World {
    random: fastrand::Rng,
    inodes: Vec<Inode>,
    names: BTreeMap<String, usize>,
    durable_names: BTreeMap<String, usize>,
    renamings: Vec<Renaming>,

    /// Without checksums nothing can tell a hole from data, so plain logs get a disk that keeps order.
    pub keeps_order: bool,
    /// Each call fails with a chance of one in this, unless it is zero.
    pub sickness: u32,
    pub calls: u64,
    pub dies_at: u64,
    /// Set during recovery, when whatever is cut from a file must already be safe in another.
    pub guards_cuts: bool,
    pub lost_bytes: bool,
    pub sync_sites: BTreeSet<Site>,
    /// A sync that is made from here does nothing.
    pub disabled_sync: Option<Site>,
}

impl World {
    pub fn is_dead(&self) -> bool {
        self.calls >= self.dies_at
    }

    /// Counts a call. `Ok(false)` means that it is to fail, though perhaps not cleanly.
    fn attempt(&mut self) -> io::Result<bool> {
        self.calls += 1;
        if self.is_dead() {
            Err(injected())
        } else {
            Ok(self.sickness == 0 || self.random.u32(..self.sickness) > 0)
        }
    }

    fn call(&mut self) -> io::Result<()> {
        if self.attempt()? { Ok(()) } else { Err(injected()) }
    }

    fn call_unless(&mut self, is_spared: bool) -> io::Result<()> {
        if self.attempt()? || is_spared { Ok(()) } else { Err(injected()) }
    }

    fn is_disabled(&mut self, site: Site) -> bool {
        // No promise rests on these, and they must not hide the lack of another.
        if ["probe.rs", "standby.rs"].iter().any(|file| site.file().ends_with(file)) {
            return site.file().ends_with("probe.rs") || self.disabled_sync.is_some();
        }
        self.sync_sites.insert(site);
        self.disabled_sync == Some(site)
    }

    fn write_back_some(&mut self, inode: usize) {
        let inode = &mut self.inodes[inode];
        let random = &mut self.random;
        let reached = random.usize(inode.lengths.0 / SECTOR..=inode.lengths.1 / SECTOR + 1);
        inode.write_back(|sector| if self.keeps_order { sector < reached } else { random.bool() });
    }

    fn change_names(&mut self, change: Renaming) -> io::Result<()> {
        let succeeds = self.attempt()?;
        if succeeds || self.random.bool() {
            change.apply(&mut self.names);
            self.renamings.push(change);
        }
        if succeeds { Ok(()) } else { Err(injected()) }
    }

    fn find(&self, name: &str) -> io::Result<usize> {
        self.names.get(name).copied().ok_or(io::ErrorKind::NotFound.into())
    }

    fn vacant(&self, name: &str) -> io::Result<String> {
        if self.names.contains_key(name) { Err(io::ErrorKind::AlreadyExists.into()) } else { Ok(name.into()) }
    }

    fn stat(&self, inode: usize) -> Stat {
        Stat { identity: Identity(0, inode as u64), len: self.inodes[inode].cache.len() as u64 }
    }

    /// Whether some file is sure to have exactly these bytes after a power cut.
    pub fn keeps(&self, bytes: &[u8]) -> bool {
        self.durable_names
            .values()
            .map(|&inode| &self.inodes[inode])
            .any(|file| file.lengths.0 == bytes.len() && file.platter == bytes)
    }

    pub fn cut_power(&mut self) {
        for index in 0..self.inodes.len() {
            let dirty = self.inodes[index].dirty.clone();
            let (shortest, longest) = self.inodes[index].lengths;
            self.write_back_some(index);
            let inode = &mut self.inodes[index];
            let random = &mut self.random;
            inode.settle([shortest, longest, random.usize(shortest..=longest)][random.usize(..3)]);
            for sector in dirty.into_iter().filter(|_| !self.keeps_order) {
                let garbled = inode.platter.get_mut((sector * SECTOR).max(shortest)..(sector + 1) * SECTOR);
                if let Some(bytes) = garbled.filter(|_| random.u8(..8) == 0) {
                    random.fill(bytes);
                }
            }
            // Nothing outlasts a sector before it, even one that an earlier write-back lost.
            if let Some(hole) = std::mem::take(&mut inode.lost).first().filter(|_| self.keeps_order) {
                inode.platter.get_mut((hole + 1) * SECTOR..).unwrap_or_default().fill(0);
            }
            inode.cache = inode.platter.clone();
            inode.note.take_if(|_| random.u8(..8) == 0);
        }
        for renaming in std::mem::take(&mut self.renamings).into_iter().filter(|_| self.random.bool()) {
            renaming.apply(&mut self.durable_names);
        }
        self.names = self.durable_names.clone();
    }

    /// Adds a file that has always been there.
    pub fn plant(&mut self, name: &str, bytes: &[u8]) {
        self.inodes.push(Inode {
            cache: bytes.into(),
            platter: bytes.into(),
            lengths: (bytes.len(), bytes.len()),
            ..Inode::default()
        });
        self.names.insert(name.into(), self.inodes.len() - 1);
        self.durable_names.insert(name.into(), self.inodes.len() - 1);
    }

    /// Renames a file, or a folder of them, as if it had always been so.
    pub fn move_files(&mut self, from: &str, to: &str) {
        let moving = self.moving(from, to);
        moving.apply(&mut self.names);
        moving.apply(&mut self.durable_names);
    }

    fn moving(&self, from: &str, to: &str) -> Renaming {
        let mut renaming = Renaming::default();
        for (name, &inode) in &self.names {
            if let Some(rest) =
                name.strip_prefix(from).filter(|rest| rest.is_empty() || rest.starts_with('/'))
            {
                renaming.gone.push(name.clone());
                renaming.new.push((format!("{to}{rest}"), inode));
            }
        }
        renaming
    }

    /// Whether a power cut would leave the file as it is.
    pub fn is_durable(&self, name: &str) -> bool {
        let is_clean = |inode: &Inode| {
            inode.dirty.is_empty() && inode.lost.is_empty() && inode.lengths.0 == inode.lengths.1
        };
        self.names.get(name) == self.durable_names.get(name)
            && self.names.get(name).is_some_and(|&inode| is_clean(&self.inodes[inode]))
    }

    pub fn has_durable_name(&self, name: &str) -> bool {
        self.durable_names.contains_key(name)
    }

    pub fn files(&self) -> impl Iterator<Item = (&str, &[u8])> {
        self.names.iter().map(|(name, &inode)| (name.as_str(), &self.inodes[inode].cache[..]))
    }

    pub fn contents(&self, name: &str) -> Option<&[u8]> {
        self.names.get(name).map(|&inode| &self.inodes[inode].cache[..])
    }
}

fn injected() -> io::Error {
    io::Error::other(INJECTED)
}

#[derive(Clone)]
pub struct SimulatedDisk(Arc<Mutex<World>>);

impl SimulatedDisk {
    pub fn new(seed: u64) -> Self {
        let (inodes, names, durable_names, renamings, sync_sites) = Default::default();
        Self(Arc::new(Mutex::new(World {
            random: fastrand::Rng::with_seed(seed),
            inodes,
            names,
            durable_names,
            renamings,
            keeps_order: false,
            sickness: 0,
            calls: 0,
            dies_at: u64::MAX,
            guards_cuts: false,
            lost_bytes: false,
            sync_sites,
            disabled_sync: None,
        })))
    }

    pub fn world(&self) -> MutexGuard<'_, World> {
        self.0.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    fn handle(&self, world: &mut World, inode: usize, is_spared: bool) -> Handle {
        world.inodes[inode].handles += 1;
        Arc::new(SimulatedFile { disk: self.clone(), inode, id: world.calls, is_spared })
    }
}

impl Disk for SimulatedDisk {
    fn open(&self, name: &str) -> io::Result<Option<Handle>> {
        let mut world = self.world();
        world.call()?;
        Ok(world.find(name).ok().map(|inode| self.handle(&mut world, inode, false)))
    }

    /// A snapshot that cannot be read is passed over with a warning, and the log wins. That is right, but
    /// may load less than was promised, so it is left to a test of its own.
    fn open_to_read(&self, name: &str) -> io::Result<Option<Handle>> {
        let mut world = self.world();
        let is_spared = name == "dump.rdb";
        world.call_unless(is_spared)?;
        Ok(world.find(name).ok().map(|inode| self.handle(&mut world, inode, is_spared)))
    }

    fn create(&self, name: &str) -> io::Result<Handle> {
        let mut world = self.world();
        let name = world.vacant(name)?;
        let inode = world.inodes.len();
        world.inodes.push(Inode::default());
        world.change_names(Renaming { new: vec![(name, inode)], ..Renaming::default() })?;
        Ok(self.handle(&mut world, inode, false))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let moving = self.world().moving(from, to);
        if moving.gone.is_empty() {
            Err(io::ErrorKind::NotFound.into())
        } else {
            self.world().change_names(moving)
        }
    }

    fn rename_to_new(&self, from: &str, to: &str) -> io::Result<()> {
        self.world().vacant(to)?;
        self.rename(from, to)
    }

    fn link(&self, from: &str, to: &str) -> io::Result<()> {
        let mut world = self.world();
        let named = (world.vacant(to)?, world.find(from)?);
        world.change_names(Renaming { new: vec![named], ..Renaming::default() })
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.world().find(name)?;
        self.world().change_names(Renaming { gone: vec![name.into()], ..Renaming::default() })
    }

    fn sync_names(&self) -> io::Result<()> {
        let mut world = self.world();
        world.call()?;
        if !world.is_disabled(Location::caller()) {
            world.durable_names = world.names.clone();
            world.renamings = Vec::new();
        }
        Ok(())
    }

    fn stat(&self, name: &str) -> io::Result<Option<Stat>> {
        let mut world = self.world();
        world.call()?;
        // A folder has the name of its first file.
        Ok(world.moving(name, name).new.first().map(|(_, inode)| world.stat(*inode)))
    }

    fn names(&self) -> io::Result<Vec<String>> {
        let mut world = self.world();
        world.call().map(|()| world.names.keys().cloned().collect())
    }

    fn paths_in(&self, folder: &str) -> io::Result<Vec<String>> {
        Ok(self.world().moving(folder, folder).gone)
    }
}

struct SimulatedFile {
    disk: SimulatedDisk,
    inode: usize,
    id: u64,
    /// Its reads fail only once the process is dead.
    is_spared: bool,
}

impl File for SimulatedFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut world = self.disk.world();
        world.call_unless(self.is_spared)?;
        io::Read::read(&mut world.inodes[self.inode].cache.get(offset as usize..).unwrap_or_default(), buffer)
    }

    fn append(&self, parts: &[&[u8]]) -> io::Result<()> {
        let mut world = self.disk.world();
        let bytes = parts.concat();
        let succeeds = world.attempt()?;
        let len = if succeeds { bytes.len() } else { world.random.usize(..=bytes.len()) };
        let inode = &mut world.inodes[self.inode];
        inode.cache.extend(&bytes[..len]);
        inode.touch(inode.cache.len() - len, inode.cache.len());
        if succeeds { Ok(()) } else { Err(injected()) }
    }

    fn overwrite(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut world = self.disk.world();
        world.call()?;
        let inode = &mut world.inodes[self.inode];
        let start = offset as usize;
        inode.cache[start..][..bytes.len()].copy_from_slice(bytes);
        inode.touch(start, start + bytes.len());
        Ok(())
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        let mut world = self.disk.world();
        world.call()?;
        let cut = world.inodes[self.inode].cache.split_off(len as usize);
        let is_log = world.names.get("appendonly.aof") == Some(&self.inode);
        let is_space = cut.iter().all(|&byte| byte == b'#');
        let is_guarded = is_log && std::mem::take(&mut world.guards_cuts) && len > 0;
        world.lost_bytes |= is_guarded && !is_space && !world.keeps(&cut);
        world.inodes[self.inode].touch(0, 0);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let mut world = self.disk.world();
        if world.is_disabled(Location::caller()) {
            return Ok(());
        } else if !world.attempt()? {
            world.write_back_some(self.inode);
            return Err(injected());
        }
        // The tail has been dealt with by the time the log itself is synced.
        world.guards_cuts &= world.names.get("appendonly.aof") != Some(&self.inode);
        let inode = &mut world.inodes[self.inode];
        inode.write_back(|_| true);
        inode.settle(inode.cache.len());
        Ok(())
    }

    fn stat(&self) -> io::Result<Stat> {
        let mut world = self.disk.world();
        world.call_unless(self.is_spared).map(|()| world.stat(self.inode))
    }

    fn end(&self) -> io::Result<u64> {
        Ok(self.disk.world().stat(self.inode).len)
    }

    fn note(&self) -> Option<String> {
        self.disk.world().inodes[self.inode].note.clone()
    }

    fn set_note(&self, text: &str) {
        let mut world = self.disk.world();
        if world.call().is_ok() {
            world.inodes[self.inode].note = Some(text.into());
        }
    }

    fn try_lock(&self) -> io::Result<bool> {
        let mut world = self.disk.world();
        world.call().map(|()| *world.inodes[self.inode].locked_by.get_or_insert(self.id) == self.id)
    }
}

impl Drop for SimulatedFile {
    fn drop(&mut self) {
        let mut world = self.disk.world();
        let inode = &mut world.inodes[self.inode];
        inode.locked_by.take_if(|id| *id == self.id);
        inode.handles -= 1;
        // With no handle open, nobody hears of a write-back that fails.
        if inode.handles == 0 && world.random.u8(..4) == 0 {
            world.write_back_some(self.inode);
        }
    }
}
