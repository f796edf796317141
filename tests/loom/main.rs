//! Loom models of the page table. They include the shipped files, over a `sync` of loom's types.
#![allow(clippy::unwrap_used)]

#[allow(dead_code)]
#[path = "../../src/storage/segment/directory.rs"]
mod directory;
mod layers;
#[allow(dead_code)]
#[path = "../../src/storage/format/location.rs"]
mod location;
#[allow(dead_code)]
#[path = "../../src/storage/index/page_table.rs"]
mod page_table;
#[allow(dead_code)]
#[path = "../../src/storage/index/recent.rs"]
mod recent;
mod sync;

use directory::{Directory, Occupancy};
use location::Location;
use loom::thread;
use page_table::{Compact, PageTable};
use recent::Recent;
use sync::{Arc, AtomicU64, Ordering};

const HASH: u64 = 7;
const BYTES: usize = 16;

/// A segment of one record.
struct Segment {
    occupancy: Occupancy,
    value: &'static str,
    freed: AtomicU64,
}

impl AsRef<Occupancy> for Segment {
    fn as_ref(&self) -> &Occupancy {
        &self.occupancy
    }
}

/// A compact layer that has one entry, and offers it for any hash.
#[derive(Clone)]
struct Stored(Location);

impl Compact for Stored {
    type Error = std::convert::Infallible;

    fn candidate(&self, _: u64) -> Result<Location, Self::Error> {
        Ok(self.0)
    }
}

#[derive(Clone)]
struct Table(std::sync::Arc<PageTable<Segment, Stored>>);

impl Table {
    /// A table whose one key has the value "old", and the location of that record.
    fn new() -> (Self, Location) {
        Self::with_layers(false)
    }

    fn with_layers(is_layered: bool) -> (Self, Location) {
        let (recent, stored) = (Recent::new(is_layered), Stored(Location::NONE));
        let table =
            Self(std::sync::Arc::new(PageTable::new(Directory::default(), recent, stored, 0)));
        let old = table.append("old");
        table.0.insert(HASH, Location::NONE, old);
        (table, old)
    }

    fn append(&self, value: &'static str) -> Location {
        let segment = |slot| Segment {
            occupancy: Occupancy::new(slot, BYTES),
            value,
            freed: AtomicU64::new(0),
        };
        Location::new(
            self.0.install(segment).unwrap().occupancy.slot,
            0,
            BYTES,
            Location::CLUSTERED,
        )
    }

    fn read(&self) -> Vec<&'static str> {
        let values = self.0.locate(HASH).unwrap().into_iter().map(|(_, segment)| {
            assert_eq!(segment.freed.load(Ordering::Acquire), 0, "read a freed segment");
            segment.value
        });
        values.collect()
    }

    /// Replaces the current record, wherever the Mover has it by now.
    fn write(&self, to: Location) {
        while !self.0.switch(HASH, self.0.view().get(HASH).unwrap(), to) {}
    }

    fn live_bytes(&self) -> u64 {
        self.0.view().directory.iter().map(|segment| segment.occupancy.live().bytes).sum()
    }

    fn spawn<T: 'static>(&self, work: impl FnOnce(Self) -> T + 'static) -> thread::JoinHandle<T> {
        let table = self.clone();
        thread::spawn(move || work(table))
    }
}

#[test]
fn a_read_during_a_move_finds_the_record() {
    loom::model(|| {
        let (table, old) = Table::new();
        let mover =
            table.spawn(move |table| assert!(table.0.switch(HASH, old, table.append("old"))));
        assert_eq!(table.read(), ["old"]);
        mover.join().unwrap();
    });
}

#[test]
fn a_move_never_undoes_an_overwrite() {
    loom::model(|| {
        let (table, old) = Table::new();
        let (copy, new) = (table.append("old"), table.append("new"));
        let mover = table.spawn(move |table| table.0.switch(HASH, old, copy));
        table.write(new);
        mover.join().unwrap();
        assert_eq!((table.read(), table.live_bytes()), (vec!["new"], BYTES as u64));
    });
}

#[test]
fn a_move_never_undoes_a_delete() {
    loom::model(|| {
        let (table, old) = Table::new();
        let copy = table.append("old");
        let mover = table.spawn(move |table| table.0.switch(HASH, old, copy));
        table.write(Location::NONE);
        mover.join().unwrap();
        assert_eq!((table.read(), table.live_bytes()), (vec![], 0));
    });
}

#[test]
fn one_of_two_moves_wins() {
    loom::model(|| {
        let (table, old) = Table::new();
        let (first, second) = (table.append("old"), table.append("old"));
        let other = table.spawn(move |table| table.0.switch(HASH, old, first));
        assert_ne!(table.0.switch(HASH, old, second), other.join().unwrap());
        assert_eq!(table.live_bytes(), BYTES as u64);
    });
}

#[test]
fn a_segment_is_not_freed_nor_its_slot_reused_under_a_reader() {
    loom::model(|| {
        let (table, old) = Table::new();
        let copy = table.append("old");
        let cleaner = table.spawn(move |table| {
            assert!(table.0.switch(HASH, old, copy));
            let emptied = table.0.view().directory.get(old).unwrap().clone();
            table.0.retire(emptied);
            table.0.reap().iter().for_each(|segment| segment.freed.store(1, Ordering::Release));
            table.append("unrelated");
        });
        assert_eq!(table.read(), ["old"]);
        cleaner.join().unwrap();
    });
}

#[test]
fn a_page_at_a_time_read_never_serves_an_overwritten_record() {
    loom::model(|| {
        let (table, old) = Table::new();
        let (copy, new) = (table.append("old"), table.append("new"));
        let committed = Arc::new(AtomicU64::new(0));
        let published = committed.clone();
        let writer = table.spawn(move |table| {
            table.write(new);
            published.store(1, Ordering::Release);
        });
        table.0.switch(HASH, old, copy);
        let sees_the_write = committed.load(Ordering::Acquire) == 1;
        let view = table.0.view();
        let is_served = |stale| view.directory.get(stale).unwrap().occupancy.is_live(0);
        assert!(!(sees_the_write && (is_served(old) || is_served(copy))));
        writer.join().unwrap();
    });
}

#[test]
fn a_key_stays_readable_while_another_with_its_hash_comes_and_goes() {
    loom::model(|| {
        let (table, _) = Table::new();
        let other = table.append("other");
        let writer = table.spawn(move |table| {
            table.0.insert(HASH, Location::NONE, other);
            assert!(table.0.switch(HASH, other, Location::NONE));
        });
        assert!(table.read().contains(&"old"));
        writer.join().unwrap();
    });
}
