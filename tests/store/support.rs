//! What the tests share: records, folders and child processes.

use std::collections::BTreeMap;
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Command;

use colocate::{Options, Placement, Store};

pub type Model = BTreeMap<Vec<u8>, Vec<u8>>;

const CHILD_FOLDER: &str = "COLOCATE_TEST_CHILD_FOLDER";

/// A store that does nothing in the background.
pub fn quiet() -> Options {
    Options::new().seed(1).placement(Placement::Static).lockstep(true)
}

pub fn key(number: u32) -> [u8; 4] {
    number.to_be_bytes()
}

pub fn value(number: u32, len: usize) -> Vec<u8> {
    let mut bytes = number.to_le_bytes().repeat(len.div_ceil(4));
    bytes.truncate(len);
    bytes
}

pub fn load(store: &Store, numbers: Range<u32>, len: usize) {
    let mut batch = store.batch();
    numbers.for_each(|number| batch.put(key(number), value(number, len)).unwrap());
    batch.commit().unwrap();
}

pub fn contents(store: &Store) -> Model {
    store.iter().map(Result::unwrap).map(|(key, value)| (key.to_vec(), value.to_vec())).collect()
}

/// Every twentieth of 4,000 records.
pub fn cluster(number: u32) -> impl Iterator<Item = [u8; 4]> {
    (number..4000).step_by(20).map(key)
}

pub fn cluster_pages(store: &Store) -> u64 {
    (0..4).map(|number| store.get_many(cluster(number)).unwrap().report().pages).sum()
}

pub fn learning() -> Options {
    quiet().placement(Placement::TunableLsh).lsh(16, 4)
}

/// Loads a [`learning`] store and teaches it four clusters. Returns the pages that they then take.
pub fn teach(store: &Store) -> u64 {
    load(store, 0..4000, 60);
    let scattered = cluster_pages(store);
    for _ in 0..40 {
        cluster_pages(store);
        store.settle().unwrap();
    }
    store.pause_tuning();
    let clustered = cluster_pages(store);
    assert!(clustered * 2 < scattered, "{scattered} pages became {clustered}");
    clustered
}

pub fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

pub fn files_ending(folder: &Path, extension: &str) -> Vec<PathBuf> {
    files(folder)
        .into_keys()
        .filter(|path| path.extension().is_some_and(|it| it == extension))
        .collect()
}

pub fn name_of(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

/// Of an open and idle store, this is what killing its process would leave.
pub fn copy_of(folder: &Path) -> tempfile::TempDir {
    let copy = tempfile::tempdir().unwrap();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if name_of(&path) != "LOCK" {
            fs::copy(&path, copy.path().join(name_of(&path))).unwrap();
        }
    }
    copy
}

pub fn folder_bytes(folder: &Path) -> u64 {
    let entries = fs::read_dir(folder).unwrap();
    entries.filter_map(|entry| Some(entry.ok()?.metadata().ok()?.len())).sum()
}

/// In a process started by [`child`], the folder that it was given.
pub fn child_folder() -> Option<PathBuf> {
    std::env::var_os(CHILD_FOLDER).map(PathBuf::from)
}

/// Has `command`, which runs this program, run only the calling test.
pub fn as_child(mut command: Command, folder: &Path) -> Command {
    command.args([std::thread::current().name().unwrap(), "--exact", "--nocapture"]);
    command.env(CHILD_FOLDER, folder);
    command
}

pub fn child(folder: &Path) -> Command {
    as_child(Command::new(std::env::current_exe().unwrap()), folder)
}

pub fn expect_success(mut command: Command) {
    let output = command.output().unwrap();
    let passed = String::from_utf8_lossy(&output.stdout).contains("1 passed");
    assert!(output.status.success() && passed, "{}", String::from_utf8_lossy(&output.stderr));
}

/// For tests that count a process's threads, files or memory. `prepare` runs in the parent.
#[cfg(target_os = "linux")]
pub fn in_own_process(prepare: impl FnOnce(&Path), test: impl FnOnce(&Path)) {
    if let Some(folder) = child_folder() {
        return test(&folder);
    }
    let folder = tempfile::tempdir().unwrap();
    prepare(folder.path());
    expect_success(child(folder.path()));
}

/// A number from a file in `/proc/self`.
#[cfg(target_os = "linux")]
pub fn own_figure(file: &str, label: &str) -> u64 {
    let text = fs::read_to_string(format!("/proc/self/{file}")).unwrap();
    let line = text.lines().find_map(|line| line.strip_prefix(label)).unwrap();
    line.split_whitespace().next().unwrap().parse().unwrap()
}
