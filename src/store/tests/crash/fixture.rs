//! The committed store of format 1 has one of everything. `tests/store/fixture.rs` reads it.

use std::fs;

use super::disk::SimulatedDisk;
use crate::storage::backend::Name;
use crate::storage::insides::{Kind, Manifest};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1");

#[test]
fn the_fixture_has_every_kind_of_segment_a_checkpoint_and_a_tail() {
    let disk = SimulatedDisk::default();
    for entry in fs::read_dir(FOLDER).unwrap().map(Result::unwrap) {
        let name = Name::parse(entry.file_name().to_str().unwrap()).unwrap();
        disk.state().platter.create(name, fs::read(entry.path()).unwrap());
    }
    let manifest = Manifest::load(&*disk.mount()).unwrap().unwrap();
    let listings = || manifest.segments.values();
    for kind in [Kind::Log, Kind::Staged, Kind::Moved] {
        for indexed in [false, true] {
            assert!(listings().any(|it| it.kind == kind && it.indexed.is_some() == indexed));
        }
        assert!(listings().any(|it| it.kind == kind && it.tally.tombstones > 0), "{kind:?}");
    }
    assert!(listings().any(|it| it.tally.puts > 0xffff), "no value has a long length");
    let log = listings().find(|it| it.is_open_log()).unwrap();
    assert!(disk.state().platter.file(Name::Segment(log.id)).unwrap().cached.len() > log.bytes);
}
