//! A stalled, dead or flooded actor costs speed and nothing else.

use std::sync::mpsc;

use crate::actors::Role;
use crate::{ActorState, Error, Options, Placement, Store};

const RECORDS: u32 = 4000;

fn loaded(store: Store) -> Store {
    let mut batch = store.batch();
    (0..RECORDS).for_each(|number| batch.put(number.to_be_bytes(), [number as u8; 60]).unwrap());
    batch.commit().unwrap();
    store
}

fn options() -> Options {
    Options::new()
        .seed(1)
        .placement(Placement::TunableLsh)
        .mailbox_bytes(64 << 10)
        .segment_bytes(64 << 10)
}

/// Reads every twentieth record, checks each value, and returns the pages read.
fn read_cluster(store: &Store, cluster: u32) -> u64 {
    let numbers = (cluster % 20..RECORDS).step_by(20);
    let rows = store.get_many(numbers.clone().map(u32::to_be_bytes)).unwrap();
    numbers
        .zip(rows.iter())
        .for_each(|(number, row)| assert_eq!(row, Some(&[number as u8; 60][..])));
    rows.report().pages
}

/// Returns once the actor is stuck in a message. It stays there until the sender is dropped.
fn stall(store: &Store, role: Role) -> mpsc::Sender<()> {
    let ((release, released), (stuck, is_stuck)) = (mpsc::channel(), mpsc::channel());
    store.inner.tuner.state.sabotage(role, move || {
        stuck.send(()).unwrap();
        let _ = released.recv();
    });
    let settler = store.clone();
    std::thread::spawn(move || settler.settle());
    is_stuck.recv().unwrap();
    release
}

fn kill(store: &Store, role: Role) {
    store.inner.tuner.state.sabotage(role, || panic!("sabotage"));
    assert!(matches!(store.settle(), Err(Error::Failed(_))), "{role:?}");
    assert_eq!(store.stats().actors[role as usize].state, ActorState::Dead);
}

#[test]
fn reads_go_on_past_a_stalled_actor_and_the_mailboxes_stay_bounded() {
    for role in Role::ALL {
        let store = loaded(options().in_memory().unwrap());
        let release = stall(&store, role);
        for query in 0..500 {
            read_cluster(&store, query % 4);
            assert!(store.stats().mailbox_bytes <= 64 << 10);
        }
        let stats = store.stats();
        assert_eq!(stats.actors[role as usize].state, ActorState::Busy);
        assert!(stats.actors[role as usize].current_seconds > 0.0);
        assert!(role == Role::Mover || stats.samples_dropped > 400, "{role:?}: {stats:?}");

        drop(release);
        for query in 0..200 {
            read_cluster(&store, query % 4);
            store.settle().unwrap();
        }
        assert!(read_cluster(&store, 0) < 12, "{role:?} did not recover");
        store.settle().unwrap();
    }
}

#[test]
fn a_dead_actor_shows_and_changes_no_answer() {
    for role in Role::ALL {
        let store = loaded(options().in_memory().unwrap());
        kill(&store, role);
        (0..300).for_each(|query| assert!(read_cluster(&store, query) > 50));
        store.put("still", "works").unwrap();
        assert!(store.settle().is_err());
        store.close().unwrap();
    }
}

#[test]
fn writers_clean_when_the_mover_is_dead() {
    let store = loaded(options().in_memory().unwrap());
    kill(&store, Role::Mover);
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..20 * RECORDS {
        let number = rng.u32(..RECORDS);
        store.put(number.to_be_bytes(), [number as u8; 60]).unwrap();
    }
    let stats = store.stats();
    assert!(stats.stored_bytes <= 2 * stats.live_bytes + 2 * (64 << 10), "{stats:?}");
    read_cluster(&store, 0);
}

#[test]
fn the_cache_evicts_inline_when_admission_is_stalled() {
    let folder = tempfile::tempdir().unwrap();
    loaded(options().open(folder.path()).unwrap()).close().unwrap();
    let store = options().cache_bytes(100_000).open(folder.path()).unwrap();
    let _release = stall(&store, Role::Admission);
    for query in 0..20 {
        read_cluster(&store, query);
        assert!((1..=100_000).contains(&store.stats().cache_bytes), "{:?}", store.stats());
    }
}

#[test]
fn lockstep_drops_no_sample_and_moves_only_in_settle() {
    let store = loaded(options().lockstep(true).mailbox_bytes(1).in_memory().unwrap());
    let before = read_cluster(&store, 0);
    (0..300).for_each(|_| assert_eq!(read_cluster(&store, 0), before));
    store.settle().unwrap();
    assert!(read_cluster(&store, 0) * 10 < before);
    assert_eq!((store.stats().samples_dropped, store.stats().samples_taken), (0, 302));
}

#[test]
fn paused_tuning_moves_nothing_until_it_resumes() {
    let store = loaded(options().lockstep(true).in_memory().unwrap());
    let moved_after_queries = || {
        (0..300).for_each(|_| assert!(read_cluster(&store, 0) > 0));
        store.settle().unwrap();
        store.stats().records_moved
    };
    store.pause_tuning();
    assert_eq!(moved_after_queries(), 0);
    store.resume_tuning();
    assert!(moved_after_queries() >= 200);
}

#[test]
fn a_thread_starts_only_for_an_actor_that_has_work() {
    let started = |store: &Store| store.inner.tuner.started_threads();
    let store = options().in_memory().unwrap();
    store.put("key", "value").unwrap();
    store.get("key").unwrap();
    assert_eq!(started(&store), 0);
    store.settle().unwrap();
    assert_eq!(started(&store), 4);

    let store = loaded(options().placement(Placement::Static).in_memory().unwrap());
    read_cluster(&store, 0);
    store.settle().unwrap();
    assert_eq!(started(&store), 1);
}
