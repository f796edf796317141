//! The hand-over between the page table's layers, while reads, writes and moves go on.

use crate::location::Location;
use crate::{BYTES, HASH, Stored, Table};

impl Table {
    /// A table whose one key has the value "old" in the compact layer alone.
    fn settled() -> (Self, Location) {
        let (table, old) = Self::with_layers(true);
        table.checkpoint();
        (table, old)
    }

    fn checkpoint(&self) {
        let frozen = self.0.freeze();
        let stored = frozen.get(HASH).map_or_else(|| self.0.view().compact.clone(), Stored);
        self.0.settle_on(stored, None);
    }
}

#[test]
fn a_read_during_a_checkpoint_sees_the_write_before_it() {
    for deletes in [false, true] {
        loom::model(move || {
            let (table, _) = Table::settled();
            table.write(if deletes { Location::NONE } else { table.append("new") });
            let checkpoint = table.spawn(|table| table.checkpoint());
            assert_eq!(table.read(), if deletes { vec![] } else { vec!["new"] });
            checkpoint.join().unwrap();
        });
    }
}

#[test]
fn a_write_during_a_checkpoint_outlasts_it_whether_it_succeeds_or_not() {
    for (succeeds, deletes) in [(true, false), (true, true), (false, false), (false, true)] {
        loom::model(move || {
            let (table, old) = Table::with_layers(true);
            let new = if deletes { Location::NONE } else { table.append("new") };
            table.0.freeze();
            let checkpoint = table.spawn(move |table| match succeeds {
                true => table.0.settle_on(Stored(old), None),
                false => table.0.thaw(),
            });
            table.write(new);
            checkpoint.join().unwrap();
            assert_eq!(table.read(), if deletes { vec![] } else { vec!["new"] });
            // The next checkpoint must know whether it has a stored record to hide.
            table.0.view().recent.visit(|_, _, is_stored| assert_eq!(is_stored, succeeds));
        });
    }
}

#[test]
fn a_read_during_a_failed_checkpoint_finds_the_record() {
    loom::model(|| {
        let (table, _) = Table::with_layers(true);
        table.0.freeze();
        let checkpoint = table.spawn(|table| table.0.thaw());
        assert_eq!(table.read(), ["old"]);
        checkpoint.join().unwrap();
    });
}

#[test]
fn a_move_out_of_the_compact_layer_never_undoes_a_write() {
    for deletes in [false, true] {
        loom::model(move || {
            let (table, old) = Table::settled();
            let copy = table.append("old");
            let new = if deletes { Location::NONE } else { table.append("new") };
            let mover = table.spawn(move |table| table.0.switch(HASH, old, copy));
            table.write(new);
            mover.join().unwrap();
            let expected = if deletes { (vec![], 0) } else { (vec!["new"], BYTES as u64) };
            assert_eq!((table.read(), table.live_bytes()), expected);
        });
    }
}

#[test]
fn a_superseded_entry_never_leads_into_a_segment_that_took_its_slot() {
    loom::model(|| {
        let (table, old) = Table::settled();
        let copy = table.append("old");
        let cleaner = table.spawn(move |table| {
            assert!(table.0.switch(HASH, old, copy));
            let emptied = table.0.view().directory.get(old).unwrap().clone();
            table.0.retire(emptied);
            table.0.reap();
            table.append("unrelated");
        });
        let mistaken = table.0.locate(HASH + 1).unwrap();
        assert!(mistaken.iter().all(|(_, segment)| segment.value == "old"));
        cleaner.join().unwrap();
    });
}

#[test]
fn evicting_shards_during_a_checkpoint_never_brings_the_old_layer_back() {
    loom::model(|| {
        let (table, _) = Table::settled();
        table.write(table.append("new"));
        // What is left after an eviction gives the same answers.
        let evictor = table.spawn(|table| table.0.edit_compact(Stored::clone));
        table.checkpoint();
        assert_eq!(table.read(), ["new"]);
        evictor.join().unwrap();
        assert_eq!(table.read(), ["new"]);
    });
}

#[test]
fn evicting_shards_hides_no_write_from_a_read() {
    loom::model(|| {
        let (table, _) = Table::settled();
        let evictor = table.spawn(|table| table.0.edit_compact(Stored::clone));
        assert_eq!(table.read(), ["old"]);
        table.write(table.append("new"));
        assert_eq!(table.read(), ["new"]);
        evictor.join().unwrap();
    });
}
