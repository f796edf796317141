//! A store with one table under test and one that stands by, and what they should hold.

use std::path::PathBuf;
use std::sync::Arc;

use super::Cell;
use super::operations::{Effect, Operation};
use crate::storage::backend::Backend;
use crate::store::place;
use crate::store::tests::crash::SimulatedDisk;
use crate::{Error, Options, Result, Store, Table};

pub const TABLE: &str = "tested";
pub const BYSTANDER: &str = "bystander";
const BYSTANDERS: u32 = 40;
/// The versions of a value: as it was loaded, and as an operation writes it.
pub const LOADED: u8 = 1;
pub const WRITTEN: u8 = 2;

/// The order of the keys is not that of the numbers, in which they are loaded.
pub fn key(number: u32) -> [u8; 4] {
    number.reverse_bits().to_be_bytes()
}

pub fn number_of(key: &[u8]) -> u32 {
    u32::from_be_bytes(key.try_into().unwrap()).reverse_bits()
}

pub fn value(number: u32, version: u8) -> [u8; 100] {
    let mut value = [version; 100];
    value[..4].copy_from_slice(&number.to_le_bytes());
    value
}

#[derive(Clone)]
pub enum Place {
    Simulated(SimulatedDisk),
    #[cfg_attr(not(target_os = "linux"), allow(dead_code))]
    Folder(PathBuf),
}

#[derive(Clone)]
pub struct Scene {
    pub place: Place,
    pub options: Options,
    pub records: u32,
    pub is_ordered: bool,
}

impl Scene {
    pub fn backend(&self, options: &Options) -> Arc<dyn Backend> {
        match &self.place {
            Place::Simulated(disk) => disk.mount(),
            Place::Folder(path) => place::backend(path, options).unwrap(),
        }
    }

    /// The same, in an empty place.
    pub fn elsewhere(&self) -> Self {
        let place = match &self.place {
            Place::Simulated(_) => Place::Simulated(SimulatedDisk::default()),
            Place::Folder(path) => {
                Place::Folder(tempfile::tempdir_in(path.parent().unwrap()).unwrap().keep())
            }
        };
        Self { place, ..self.clone() }
    }

    pub fn open(&self, read_only: bool) -> Store {
        let options = self.options.clone().read_only(read_only);
        options.open_on(self.backend(&options)).unwrap()
    }

    pub fn load(&self, store: &Store, version: u8) -> Result<()> {
        let table = if self.is_ordered { store.ordered_table(TABLE) } else { store.table(TABLE) }?;
        for (table, records, version) in
            [(store.table(BYSTANDER)?, BYSTANDERS, LOADED), (table, self.records, version)]
        {
            let mut batch = table.batch();
            (0..records).try_for_each(|number| batch.put(key(number), value(number, version)))?;
            batch.commit()?;
        }
        Ok(())
    }

    pub fn create(self) -> Self {
        let store = self.open(false);
        self.load(&store, LOADED).unwrap();
        store.close().unwrap();
        self
    }

    /// The table holds what `operation` leaves.
    pub fn expect_done(&self, store: &Store, operation: &Operation) {
        assert_eq!(self.progress(store, operation).1, 0, "records are as they were before");
    }

    pub fn expect_loaded(&self, store: &Store) {
        self.expect_done(store, &Operation::NOTHING);
    }

    /// The operation has been cut short.
    pub fn expect_begun_at_most(&self, store: &Store, operation: &Operation) {
        let (done, left) = self.progress(store, operation);
        assert!(
            !operation.is_atomic || done == 0 || left == 0,
            "{done} records have changed, and {left} not"
        );
    }

    /// How many records `operation` has changed, and how many it has yet to.
    fn progress(&self, store: &Store, operation: &Operation) -> (u32, u32) {
        let bystanders = versions(&store.find_table(BYSTANDER).unwrap().unwrap(), BYSTANDERS);
        assert_eq!(bystanders, [LOADED; BYSTANDERS as usize]);
        let found = store
            .find_table(TABLE)
            .unwrap()
            .map_or_else(|| vec![0; self.records as usize], |table| versions(&table, self.records));
        let (mut done, mut left) = (0, 0);
        for (number, version) in (0..).zip(found) {
            match ((operation.effect)(number), version) {
                (Effect::Kept, LOADED) => {}
                (Effect::Written, WRITTEN) | (Effect::Deleted, 0) => done += 1,
                (_, LOADED) => left += 1,
                _ => panic!("record {number} has version {version}"),
            }
        }
        (done, left)
    }
}

/// Each record's version or 0, on which a scan, gets and the table's length agree.
fn versions(table: &Table, records: u32) -> Vec<u8> {
    let mut versions = vec![0; records as usize];
    for (key, found) in table.iter().map(Result::unwrap) {
        let (number, version) = (number_of(&key), found[4]);
        assert!(*found == value(number, version) && versions[number as usize] == 0);
        versions[number as usize] = version;
    }
    let found = versions.iter().filter(|&&version| version > 0).count() as u64;
    // The length counts records that have expired until they are deleted.
    let may_expire = table.store().inner.engine.time_for_reads().is_some();
    assert!(
        table.len() == found || may_expire && table.len() > found,
        "{} for {found}",
        table.len()
    );
    for number in (0..records).step_by(records as usize / 40 + 1) {
        assert_eq!(
            table.get(key(number)).unwrap().map_or(0, |value| value[4]),
            versions[number as usize]
        );
    }
    versions
}

/// A writer, and a follower if the cell has one.
pub struct Handles {
    pub writer: Store,
    pub follower: Option<Store>,
}

impl Handles {
    pub fn open(scene: &Scene, cell: Cell) -> Self {
        Self { writer: scene.open(false), follower: cell.in_follower.then(|| scene.open(true)) }
    }

    /// The store that the cell is about.
    pub fn subject(&self) -> &Store {
        self.follower.as_ref().unwrap_or(&self.writer)
    }

    pub fn catch_up(&self) {
        if let Some(follower) = &self.follower {
            self.writer.sync().unwrap();
            follower.settle().unwrap();
        }
    }

    pub fn run(&self, scene: &Scene, cell: Cell) -> Result<()> {
        let outcome =
            match (cell.operation.run(scene, self.subject()), cell.in_follower && cell.writes()) {
                (outcome, false) => outcome,
                (Err(Error::ReadOnly | Error::NoTable(_) | Error::Damaged { .. }), true) => {
                    cell.operation.run(scene, &self.writer)
                }
                (outcome, true) => panic!("a follower's write gave {outcome:?}"),
            };
        self.catch_up();
        outcome
    }
}
