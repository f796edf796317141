//! What a fetch shares with other callers, and what it keeps afterwards.

use super::disk::{Call, SimulatedDisk};
use crate::{Options, Placement, Store};

const RECORDS: u32 = 4000;
const RECORDS_A_PAGE: usize = 4;

/// A store of a thousand pages, of which none is cached.
fn cold_store(disk: &SimulatedDisk, budget: usize) -> Store {
    let options = Options::new().placement(Placement::Static).lockstep(true).memory_budget(budget);
    let store = options.open_on(disk.mount()).unwrap();
    (0..RECORDS).for_each(|number| store.put(number.to_le_bytes(), [7; 1000]).unwrap());
    store.close().unwrap();
    let store = options.open_on(disk.mount()).unwrap();
    store.get_many((0..RECORDS).map(u32::to_le_bytes)).unwrap();
    store.clear_cache();
    store
}

#[test]
fn a_long_batch_does_not_fetch_what_another_caller_has_fetched_meanwhile() {
    let disk = SimulatedDisk::default();
    let store = cold_store(&disk, 16 << 20);
    let one_a_page = |first| (first..RECORDS).step_by(RECORDS_A_PAGE).map(u32::to_le_bytes);
    let other = store.clone();
    let read_the_second_half = move || {
        let caller = std::thread::spawn(move || other.get_many(one_a_page(RECORDS / 2)).map(drop));
        caller.join().unwrap().unwrap();
    };
    disk.state().hook = Some((Call::Read, Box::new(read_the_second_half)));
    let rows = store.get_many(one_a_page(0)).unwrap();
    assert!(rows.iter().all(|value| value == Some(&[7; 1000])));
    assert_eq!((rows.report().pages, rows.report().cache_misses), (1000, 500));
}

#[test]
fn the_memory_of_one_long_read_goes_back_to_the_cache() {
    let store = cold_store(&SimulatedDisk::default(), 2 << 20);
    let after_the_long_read = store.inner.engine.cache().budget();
    for number in (0..RECORDS).step_by(RECORDS_A_PAGE) {
        store.get(number.to_le_bytes()).unwrap().unwrap();
    }
    // A sixteenth of the budget is read at once.
    assert!(store.inner.engine.cache().budget() >= after_the_long_read + (128 << 10));
}
