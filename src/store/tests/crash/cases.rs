//! Single situations that need a hand on the disk.

use std::sync::{Arc, mpsc};

use fastrand::Rng;

use super::disk::{Call, Fsync, SimulatedDisk};
use super::life::{Life, commit, contents, settings};
use super::platter::Cut;
use super::script::{KEYS, Step, key, script};
use crate::Error;
use crate::storage::backend::Name;
use crate::storage::insides::Kind;
use crate::storage::{Engine, Settings, backup, check};

fn put(number: u8, value: &str) -> (u8, Option<Vec<u8>>) {
    (number, Some(value.into()))
}

fn opened(hash_bits: u32) -> Life {
    let mut life = Life::new(&settings(hash_bits));
    life.run(&[Step::Open]).unwrap();
    life
}

fn follower(life: &Life) -> Engine {
    Engine::open(life.disk.mount(), &Settings { read_only: true, ..life.settings.clone() }).unwrap()
}

/// Both writes have one sequence number, so a copy of the first would outrank the second.
#[test]
fn a_move_in_the_middle_of_a_commit_does_not_revive_what_the_batch_overwrites() {
    for last in [put(0, "second"), (0, None)] {
        let mut life = opened(6);
        let engine = life.engine().clone();
        let hash = |number| engine.hash((&key(number)).into());
        let twins = (1..KEYS).flat_map(|a| (1..a).map(move |b| (a, b)));
        let (a, b) =
            twins.into_iter().find(|&(a, b)| hash(a) == hash(b) && hash(a) != hash(0)).unwrap();
        life.run(&[Step::Commit(vec![put(a, "a"), put(b, "b")]), Step::Close, Step::Open]).unwrap();
        // Applying a write to a shared hash reads the disk, and that is when the Mover strikes.
        let (engine, pages) = (life.engine().clone(), [vec![hash(0)]]);
        life.disk.state().hook = Some((
            Call::Read,
            Box::new(move || engine.relocate(&pages, 1 << 20, || false).unwrap()),
        ));
        life.run(&[Step::Commit(vec![put(0, "first"), put(a, "again"), last])]).unwrap();
        assert!(life.disk.state().hook.is_none());
        life.run(&[Step::Publish, Step::Sync, Step::Kill, Step::Open]).unwrap();
    }
}

/// Shared hashes stay in the page table's top layer, so no checkpoint makes it smaller than they are.
#[test]
fn upkeep_ends_although_shared_hashes_fill_the_top_layer() {
    let mut settings = settings(4);
    settings.memory.recent_entries = 2;
    let mut life = Life::new(&settings);
    life.run(&[Step::Open]).unwrap();
    life.run(&[Step::Commit((0..KEYS).map(|number| put(number, "value")).collect())]).unwrap();
    assert!((0..100).any(|_| !life.engine().upkeep().unwrap()), "it checkpoints for ever");
}

#[test]
fn writers_that_arrive_during_a_sync_share_the_next_one() {
    let life = opened(64);
    let engine = life.engine().clone();
    commit(&engine, &vec![put(0, "first")]).unwrap();
    let (started, writers) = mpsc::channel();
    let arrive = move || {
        for number in 1..=16 {
            let (engine, (wrote, has_written)) = (engine.clone(), mpsc::channel());
            let writer = std::thread::spawn(move || {
                wrote.send(commit(&engine, &vec![put(number, "later")])).unwrap();
                engine.sync().unwrap();
            });
            has_written.recv().unwrap().unwrap();
            started.send(writer).unwrap();
        }
    };
    life.disk.state().syncs.clear();
    life.disk.state().hook = Some((Call::Sync, Box::new(arrive)));
    life.engine().sync().unwrap();
    writers.into_iter().for_each(|writer| writer.join().unwrap());
    assert_eq!(life.disk.state().syncs, [Fsync::OpenSegment(Kind::Log); 2]);
    let platter = life.disk.state().platter.after(Cut::DropAll, &mut Rng::with_seed(0));
    let engine = Engine::open(SimulatedDisk::holding(platter).mount(), &life.settings).unwrap();
    assert_eq!(contents(&engine).unwrap().len(), 17);
}

#[test]
fn a_full_disk_fails_writes_and_loses_nothing_synced() {
    let mut life = opened(64);
    life.run(&[Step::Commit(vec![put(0, "synced")]), Step::Sync]).unwrap();
    life.disk.state().is_full = true;
    life.run(&[Step::Commit(vec![put(1, "unsynced")])]).unwrap();
    let Err(Error::Io { file, cause }) = life.step(&Step::Sync).unwrap() else {
        panic!("it synced")
    };
    assert!(file.ends_with(".segment") && cause.kind() == std::io::ErrorKind::StorageFull);
    assert!(life.engine().failure().is_none());
    life.expect_right_reads().unwrap();

    assert!(life.step(&Step::Open).unwrap().is_err());
    assert_eq!(contents(&follower(&life)).unwrap(), *life.allowed[0], "reading needs no space");
    life.disk.state().is_full = false;
    life.run(&[Step::Open, Step::Commit(vec![put(2, "more")]), Step::Close, Step::Open]).unwrap();
}

/// Five synced pages of one record each, then two that were written and never synced.
fn log_with_a_tail() -> (Life, Name) {
    let mut life = opened(64);
    (0..5).for_each(|number| {
        life.run(&[Step::Commit(vec![put(number, "synced")]), Step::Sync]).unwrap()
    });
    life.disk.state().ignored = Some(Fsync::OpenSegment(Kind::Log));
    let page = "x".repeat(200);
    life.run(&[Step::Commit(vec![put(5, &page)]), Step::Commit(vec![put(6, &page)])]).unwrap();
    life.engine().sync().unwrap();
    let log = life.disk.state().platter.names()[0];
    (life, log)
}

#[test]
fn a_bad_page_is_a_torn_tail_unless_a_later_page_says_that_it_was_synced() {
    for page in 0..7 {
        let (mut life, log) = log_with_a_tail();
        life.disk.state().platter.file(log).unwrap().write(page * 256 + 20, b"!");
        let report = check(&life.disk.mount(), &life.settings, None).unwrap();
        match life.step(&Step::Open).unwrap() {
            Err(error @ Error::Damaged { .. }) if page < 5 => {
                assert!(
                    error
                        .to_string()
                        .contains(&format!("{log} is damaged: the page at byte {}", page * 256))
                );
                assert_eq!(report.damage, [error.to_string()]);
            }
            Ok(()) if page >= 5 => assert_eq!((life.visible.len(), report.damage.len()), (page, 0)),
            outcome => panic!("page {page}: {outcome:?}"),
        }
    }
}

#[test]
fn salvage_leaves_out_a_batch_that_never_committed() {
    let (mut life, log) = log_with_a_tail();
    let page = "y".repeat(200);
    life.run(&[Step::Commit(vec![put(7, &page), put(8, &page)]), Step::Sync]).unwrap();
    life.disk.state().platter.file(log).unwrap().truncate(8 * 256);
    life.disk.state().platter.file(log).unwrap().write(20, b"!");
    let target = opened(64);
    let report = check(&life.disk.mount(), &life.settings, Some(target.engine())).unwrap();
    assert!(!report.damage.is_empty());
    let salvaged: Vec<_> = contents(target.engine()).unwrap().into_keys().collect();
    assert_eq!(salvaged, (1..7).map(key).collect::<Vec<_>>());
}

#[test]
fn a_follower_and_its_backup_hold_a_recent_prefix_after_every_step() {
    for seed in 0..12 {
        let mut life = opened(if seed % 2 == 0 { 64 } else { 6 });
        let follower = follower(&life);
        // A power cut would take the follower with it.
        let steps = script(seed).into_iter().filter(|step| !matches!(step, Step::PowerCut(_)));
        for (at, step) in steps.enumerate() {
            let step = if matches!(step, Step::Open) { vec![Step::Kill, step] } else { vec![step] };
            life.run(&step).unwrap();
            if at % (1 + seed as usize / 2 * 3) == 0 {
                follower.refresh().unwrap();
                let seen = contents(&follower).unwrap();
                assert!(life.allowed.iter().any(|state| **state == seen), "seed {seed}, step {at}");
                let copy = SimulatedDisk::default();
                backup(&follower, copy.mount()).unwrap();
                let copied =
                    contents(&Engine::open(copy.mount(), &life.settings).unwrap()).unwrap();
                assert!(copied == seen, "seed {seed}, step {at}: the backup differs");
            }
        }
    }
}

fn lived() -> Life {
    let mut life = Life::new(&settings(64));
    life.run(&script(3)[..45]).unwrap();
    life
}

#[test]
fn a_backup_that_loses_power_is_whole_or_no_store() {
    let (life, target, mut rng) = (lived(), SimulatedDisk::default(), Rng::with_seed(0));
    target.state().moments = Some(Vec::new());
    backup(life.engine(), target.mount()).unwrap();
    let settings = Settings { create: false, ..life.settings.clone() };
    let mut reopen = |platter: &super::platter::Platter, cut| {
        Engine::open(SimulatedDisk::holding(platter.after(cut, &mut rng)).mount(), &settings)
    };
    let moments = target.state().moments.take().unwrap();
    for (platter, cut) in moments.iter().flat_map(|it| [(it, Cut::EntriesOnly), (it, Cut::Tear)]) {
        match reopen(platter, cut) {
            Ok(engine) => assert!(contents(&engine).unwrap() == *life.visible),
            Err(Error::NotFound(_)) => {}
            Err(error) => assert!(error.to_string().contains("its manifest is missing"), "{error}"),
        }
    }
    let finished = reopen(&target.state().platter, Cut::DropAll).unwrap();
    assert!(contents(&finished).unwrap() == *life.visible);
}

#[test]
fn a_backup_that_fails_can_be_run_again() {
    let life = lived();
    let mut failures = 0;
    for call in 1..80 {
        let target = SimulatedDisk::default();
        target.state().failing_call = Some(call);
        if backup(life.engine(), target.mount()).is_err() {
            failures += 1;
            // If only the last steps failed, the copy is already a store.
            assert!(matches!(
                backup(life.engine(), target.mount()),
                Ok(()) | Err(Error::Invalid(_))
            ));
        }
        target.state().failing_call = None;
        let copy = Arc::new(Engine::open(target.mount(), &life.settings).unwrap());
        assert!(contents(&copy).unwrap() == *life.visible, "call {call}");
    }
    assert!(failures > 20);
}
