//! The columns for which each cell needs a process of its own.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::scene::{Handles, Place, Scene, TABLE};
use super::{Cell, part_of_column, scale};
use crate::{Error, Options};

const CELL: &str = "COLOCATE_TEST_CELL";
const FOLDER: &str = "COLOCATE_TEST_FOLDER";
/// A child says this when it wants its parent to run the cell's operation as the writer.
const REQUEST: &str = "write now";
const BUDGET: usize = 8 << 20;

fn scene_in(folder: &Path, records: u32, is_ordered: bool) -> Scene {
    let options = Options::new().seed(1).memory_budget(BUDGET);
    Scene { place: Place::Folder(folder.into()), options, records, is_ordered }
}

/// Runs `test` for each cell in a child, on a closed store with its tables loaded.
pub fn in_children(records: u32, is_tried: impl Fn(&Cell) -> bool, test: impl Fn(Scene, Cell)) {
    if let (Ok(name), Some(folder)) = (std::env::var(CELL), std::env::var_os(FOLDER)) {
        let cell = Cell::all().find(|cell| cell.name() == name).unwrap();
        return test(scene_in(&PathBuf::from(folder), records, cell.is_ordered), cell);
    }
    let originals = [false, true].map(|is_ordered| {
        let folder = tempfile::tempdir().unwrap();
        scene_in(folder.path(), records, is_ordered).create();
        folder
    });
    part_of_column(is_tried, |cell| {
        let parent = tempfile::tempdir().unwrap();
        let folder = parent.path().join("store");
        fs::create_dir(&folder).unwrap();
        for entry in
            originals[cell.is_ordered as usize].path().read_dir().unwrap().map(Result::unwrap)
        {
            fs::copy(entry.path(), folder.join(entry.file_name())).unwrap();
        }
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args([std::thread::current().name().unwrap(), "--exact", "--nocapture"]);
        command.env(CELL, cell.name()).env(FOLDER, &folder);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (mut has_passed, mut writer) = (false, None);
        for line in BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap) {
            has_passed |= line.contains("1 passed");
            if line.ends_with(REQUEST) {
                // A writer with the default memory lets more pile up between checkpoints.
                let scene = Scene {
                    options: Options::new(),
                    ..scene_in(&folder, records, cell.is_ordered)
                };
                let writer = writer.insert(scene.open(false));
                cell.operation.run(&scene, writer).and_then(|()| writer.sync()).unwrap();
                writeln!(child.stdin.as_mut().unwrap()).unwrap();
            }
        }
        assert!(child.wait().unwrap().success() && has_passed);
    });
}

fn resident_bytes(label: &str) -> usize {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(label)).unwrap();
    line.split_whitespace().next().unwrap().parse::<usize>().unwrap() << 10
}

#[test]
fn within_the_memory_budget() {
    in_children(
        80_000 * scale(),
        |_| true,
        |scene, cell| {
            let before = resident_bytes("RssAnon:");
            let store = scene.open(cell.in_follower);
            // The operation has to take its memory from a full cache.
            let table = store.table(TABLE).unwrap();
            (0..scene.records)
                .step_by(8)
                .for_each(|number| drop(table.get(super::scene::key(number)).unwrap()));
            if cell.in_follower && cell.writes() {
                println!("{REQUEST}");
                std::io::stdin().read_line(&mut String::new()).unwrap();
            } else {
                cell.operation.run(&scene, &store).unwrap();
            }
            store.settle().unwrap();
            scene.expect_done(&store, cell.operation);
            // The program's own code is no part of the budget, nor is the check's byte for each record.
            let others = resident_bytes("RssFile:") + before + scene.records as usize;
            let used = resident_bytes("VmHWM:").saturating_sub(others);
            assert!(used <= BUDGET + BUDGET / 4, "{}: {} KiB", cell.name(), used >> 10);
        },
    );
}

#[test]
#[allow(unsafe_code)]
fn across_a_fork() {
    in_children(
        1500 * scale(),
        |_| true,
        |scene, cell| {
            let handles = Handles::open(&scene, cell);
            let in_child = || {
                let inherited = cell.operation.run(&scene, handles.subject());
                assert!(matches!(inherited, Err(Error::Failed(_))), "{inherited:?}");
                let own = scene.open(true);
                if !cell.writes() {
                    cell.operation.run(&scene, &own).unwrap();
                }
                scene.expect_loaded(&own);
            };
            let mut status = -1;
            // SAFETY: the child runs only `in_child`, and then ends without returning. The signal ends one that
            // hangs. `waitpid` writes only to `status`.
            unsafe {
                let child = libc::fork();
                if child == 0 {
                    libc::alarm(120);
                    libc::_exit(catch_unwind(AssertUnwindSafe(in_child)).is_err().into());
                }
                assert_eq!((libc::waitpid(child, &mut status, 0), status), (child, 0));
            }
            handles.run(&scene, cell).unwrap();
            scene.expect_done(handles.subject(), cell.operation);
        },
    );
}
