//! The columns that run on a simulated disk.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use fastrand::Rng;

use super::operations::{Needs, is_full};
use super::scene::{Handles, LOADED, Place, Scene, TABLE};
use super::{Cell, column, scale};
use crate::storage::backend::Name;
use crate::storage::{self, Engine};
use crate::store::tests::crash::{Cut, Platter, SimulatedDisk};
use crate::{Error, Options};

const SEGMENT_BYTES: usize = 32 << 10;

fn scene_on(platter: Platter, is_ordered: bool) -> (Scene, SimulatedDisk) {
    let options = Options::new()
        .seed(1)
        .lockstep(true)
        .memory_budget(1 << 20)
        .follow_every(Duration::from_secs(3600));
    let (options, disk) =
        (options.segment_bytes(SEGMENT_BYTES * scale() as usize), SimulatedDisk::holding(platter));
    (
        Scene {
            place: Place::Simulated(disk.clone()),
            options,
            records: 1500 * scale(),
            is_ordered,
        },
        disk,
    )
}

/// A closed store with its tables loaded.
fn loaded(cell: Cell) -> (Scene, SimulatedDisk) {
    static PLATTERS: LazyLock<[Platter; 2]> = LazyLock::new(|| {
        [false, true].map(|is_ordered| {
            let (scene, disk) = scene_on(Platter::default(), is_ordered);
            scene.create();
            disk.state().platter.clone()
        })
    });
    scene_on(PLATTERS[cell.is_ordered as usize].clone(), cell.is_ordered)
}

fn expect_no_damage(scene: &Scene) {
    let report =
        storage::check(&scene.backend(&scene.options), &scene.options.settings(), None).unwrap();
    assert_eq!(report.damage, [""; 0]);
}

#[test]
fn within_the_bound_on_disk() {
    column(|cell| {
        let (scene, disk) = loaded(cell);
        let handles = Handles::open(&scene, cell);
        for _ in 0..3 {
            scene.load(&handles.writer, LOADED).unwrap();
            handles.catch_up();
            handles.run(&scene, cell).unwrap();
            handles.writer.settle().unwrap();
            handles.catch_up();
            let (stats, used) = (handles.writer.stats(), disk.state().platter.bytes() as u64);
            let bound = 2 * stats.live_bytes
                + stats.copy_bytes
                + (2 * SEGMENT_BYTES * scale() as usize) as u64;
            assert!(used <= bound, "{used} bytes against {bound}");
        }
        scene.expect_done(handles.subject(), cell.operation);
    });
}

#[test]
fn on_a_full_disk() {
    column(|cell| {
        let (scene, disk) = loaded(cell);
        disk.state().capacity = Some((1 << 20) * scale() as usize);
        let handles = Handles::open(&scene, cell);
        let filler = handles.writer.table("filler").unwrap();
        assert!(is_full(
            &(0u32..).find_map(|it| filler.put(it.to_le_bytes(), [7; 60]).err()).unwrap()
        ));
        let outcome = handles.run(&scene, cell);
        match &outcome {
            Ok(()) => scene.expect_done(handles.subject(), cell.operation),
            Err(error) => {
                assert!(is_full(error) && cell.operation.needs == Needs::Room, "{error}");
                scene.expect_begun_at_most(handles.subject(), cell.operation);
            }
        }
        handles.writer.drop_table("filler").unwrap();
        handles.writer.compact().unwrap();
        if outcome.is_err() {
            handles.run(&scene, cell).unwrap();
        }
        handles.catch_up();
        scene.expect_done(handles.subject(), cell.operation);
        scene.load(&handles.writer, LOADED).unwrap();
    });
}

#[test]
fn with_a_damaged_page() {
    column(|cell| {
        // The table's records come first in its batch, and the nodes of its index last.
        for is_last_page in [false, true].into_iter().take(1 + cell.is_ordered as usize) {
            let (scene, disk) = loaded(cell);
            let mut state = disk.state();
            let mut names = state.platter.names();
            names.retain(|name| matches!(name, Name::Segment(_)));
            let file =
                state.platter.file(names[if is_last_page { names.len() - 1 } else { 2 }]).unwrap();
            file.write(file.cached.len() - 4000, b"damage");
            file.sync();
            drop(state);

            let handles = Handles::open(&scene, cell);
            match handles.run(&scene, cell) {
                Ok(()) | Err(Error::Damaged { .. } | Error::Expired) => {}
                Err(error) => panic!("{error}"),
            }
            if cell.operation.name == "drop_table" {
                expect_no_damage(&scene);
            }
            scene.load(&handles.writer, LOADED).unwrap();
            handles.writer.compact().unwrap();
            handles.catch_up();
            scene.expect_loaded(handles.subject());
            expect_no_damage(&scene);
        }
    });
}

#[test]
fn after_a_restore() {
    const LOST: u8 = 3;
    column(|cell| {
        let (scene, _) = loaded(cell);
        let (backup, Handles { writer, follower }) =
            (scene.elsewhere(), Handles::open(&scene, cell));
        storage::backup(&writer.inner.engine, backup.backend(&scene.options)).unwrap();
        scene.load(&writer, LOST).unwrap();
        writer.close().unwrap();
        let mut open_query = follower.as_ref().map(|follower| {
            follower.settle().unwrap();
            let table = follower.table(TABLE).unwrap();
            assert!(table.keys().all(|key| table.get(key.unwrap()).unwrap().unwrap()[4] == LOST));
            table.query()
        });

        let reading = scene.options.clone().read_only(true);
        let source = Arc::new(Engine::open(backup.backend(&reading), &reading.settings()).unwrap());
        storage::restore(&source, &scene.backend(&scene.options)).unwrap();
        let handles = Handles { writer: scene.open(false), follower };
        handles.catch_up();
        assert!(
            open_query
                .take()
                .is_none_or(|mut query| matches!(query.get([0; 4]), Err(Error::Expired)))
        );
        handles.run(&scene, cell).unwrap();
        scene.expect_done(handles.subject(), cell.operation);
        expect_no_damage(&scene);
    });
}

#[test]
fn under_a_crash() {
    const MOMENTS: usize = 6;
    column(|cell| {
        let (scene, disk) = loaded(cell);
        let (handles, mut rng) = (Handles::open(&scene, cell), Rng::with_seed(1));
        disk.state().moments = Some(Vec::new());
        handles.run(&scene, cell).and_then(|()| handles.writer.sync()).unwrap();
        let mut state = disk.state();
        let (moments, end) = (state.moments.take().unwrap(), state.platter.clone());
        drop(state);
        for platter in rng.choose_multiple(moments, MOMENTS) {
            let (scene, _) = scene_on(platter.after(Cut::Tear, &mut rng), cell.is_ordered);
            scene.expect_begun_at_most(&scene.open(cell.in_follower), cell.operation);
        }
        let (scene, _) = scene_on(end.after(Cut::DropAll, &mut rng), cell.is_ordered);
        scene.expect_done(&scene.open(cell.in_follower), cell.operation);
    });
}

#[test]
fn cleaning_writes_checkpoints_within_a_large_segment_and_a_crash_there_loses_nothing() {
    let large_on = |platter| {
        let (scene, disk) = scene_on(platter, false);
        (Scene { records: 6000, options: scene.options.segment_bytes(1 << 20), ..scene }, disk)
    };
    let (scene, disk) = large_on(Platter::default());
    let (scene, mut rng) = (scene.create(), Rng::with_seed(1));
    let (store, deleting) = (scene.open(false), Cell::row("a batch of deletes"));
    deleting.run(&scene, &store).and_then(|()| store.sync()).unwrap();
    disk.state().moments = Some(Vec::new());
    store.compact().unwrap();
    let moments = disk.state().moments.take().unwrap();

    // Runs come while the segment that is being cleaned is still there.
    let names = |platter: &Platter, is_wanted: fn(&Name) -> bool| {
        platter.names().into_iter().filter(is_wanted).collect::<Vec<_>>()
    };
    let victims = names(&moments[0], |name| matches!(name, Name::Segment(_)));
    let runs = |platter: &Platter| names(platter, |name| matches!(name, Name::Checkpoint(_)));
    let is_midway = |platter: &&Platter| victims.iter().all(|it| platter.names().contains(it));
    assert!(moments.iter().filter(is_midway).any(|it| runs(it).len() > runs(&moments[0]).len()));
    for platter in rng.choose_multiple(moments, 40) {
        let (scene, _) = large_on(platter.after(Cut::Tear, &mut rng));
        scene.expect_done(&scene.open(false), deleting);
    }
}
