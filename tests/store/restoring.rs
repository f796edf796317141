//! Restores, and what people do in their place: nothing of another history is trusted or deleted.

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use colocate::{Error, Options, Store};

use crate::support::*;

fn copy_over(from: &Path, to: &Path, is_wanted: impl Fn(&str) -> bool) {
    for (path, bytes) in files(from).into_iter().filter(|(path, _)| is_wanted(name_of(path))) {
        fs::write(to.join(name_of(&path)), bytes).unwrap();
    }
}

fn remove(folder: &Path, extensions: &[&str]) {
    extensions
        .iter()
        .flat_map(|it| files_ending(folder, it))
        .for_each(|path| fs::remove_file(path).unwrap());
}

/// A store of 4,000 records of 100 bytes, closed, and its backup.
fn backed_up() -> (tempfile::TempDir, tempfile::TempDir) {
    let (folder, backup) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let store = quiet().open(folder.path()).unwrap();
    load(&store, 0..4000, 100);
    store.backup(backup.path()).and_then(|()| store.close()).unwrap();
    (folder, backup)
}

fn has_length(store: &Store, len: usize) -> bool {
    (0..20).all(|number| {
        store.get_many(cluster(number)).unwrap().iter().all(|row| row.unwrap().len() == len)
    })
}

#[test]
fn second_copies_of_another_history_are_never_read() {
    let (folder, backup) = backed_up();
    let options = quiet().cache_bytes(0);
    // Each record is in two groups, so that second copies pay.
    let groups = || {
        let across = (0..200).map(|first| (first..4000).step_by(200).map(key).collect::<Vec<_>>());
        across.chain((0..200).map(|first| (first * 20..first * 20 + 20).map(key).collect()))
    };
    let store = options.open(folder.path()).unwrap();
    load(&store, 0..4000, 101);
    store.optimize((0..8).flat_map(|_| groups()), |_| ControlFlow::Continue(())).unwrap();
    store.close().unwrap();
    assert!(!files_ending(folder.path(), "copies").is_empty());

    remove(folder.path(), &["manifest", "segment", "checkpoint"]);
    copy_over(backup.path(), folder.path(), |_| true);
    let store = options.open(folder.path()).unwrap();
    load(&store, 0..4000, 102);
    store.clear_cache();
    assert!(
        groups().all(|keys| store
            .get_many(keys)
            .unwrap()
            .iter()
            .all(|row| row.unwrap().len() == 102))
    );
}

#[test]
fn a_follower_changes_over_however_the_backup_is_put_back() {
    for is_by_hand in [false, true] {
        let (folder, backup) = backed_up();
        load(&quiet().open(folder.path()).unwrap(), 0..5000, 101);
        let follower = quiet().read_only(true).open(folder.path()).unwrap();
        assert!(has_length(&follower, 101));
        if is_by_hand {
            remove(folder.path(), &["manifest", "segment", "checkpoint"]);
            copy_over(backup.path(), folder.path(), |_| true);
        } else {
            Store::restore(backup.path(), folder.path()).unwrap();
        }
        let writer = quiet().open(folder.path()).unwrap();
        for round in 0..12 {
            writer.put("round", [round]).and_then(|()| writer.compact()).unwrap();
            follower.settle().unwrap();
            assert!(has_length(&follower, 100) && contents(&follower) == contents(&writer));
        }
    }
}

#[test]
fn an_old_manifest_is_refused_and_salvage_finds_the_newer_writes() {
    let (folder, _) = backed_up();
    let old = copy_of(folder.path());
    let store = quiet().open(folder.path()).unwrap();
    store.put(key(1), "newer").and_then(|()| store.delete(key(2))).unwrap();
    let expected = contents(&store);
    store.close().unwrap();
    remove(folder.path(), &["manifest"]);
    copy_over(old.path(), folder.path(), |name| name.ends_with(".manifest"));

    let before = files(folder.path());
    let refusal = quiet().open(folder.path()).unwrap_err();
    assert!(
        matches!(refusal, Error::Damaged { .. })
            && refusal.to_string().contains("colocate restore")
    );
    assert!(
        !Store::check(folder.path()).unwrap().damage.is_empty() && files(folder.path()) == before
    );
    let salvaged = tempfile::tempdir().unwrap();
    Store::salvage(folder.path(), salvaged.path()).unwrap();
    assert!(contents(&Store::open(salvaged.path()).unwrap()) == expected);
}

#[test]
fn a_backup_that_is_copied_over_its_store_is_refused_with_the_way_to_do_it() {
    let (folder, backup) = backed_up();
    load(&quiet().open(folder.path()).unwrap(), 0..5000, 101);
    copy_over(backup.path(), folder.path(), |_| true);
    assert!(quiet().open(folder.path()).unwrap_err().to_string().contains("colocate restore"));
    Store::restore(backup.path(), folder.path()).unwrap();
    assert!(has_length(&quiet().open(folder.path()).unwrap(), 100));
    assert!(folder_bytes(folder.path()) < folder_bytes(backup.path()) * 11 / 10);
}

#[test]
fn a_restore_fills_a_place_that_is_empty_or_ruined_and_leaves_a_writer_or_a_bad_backup_alone() {
    let (folder, backup) = backed_up();
    let writer = quiet().open(folder.path()).unwrap();
    load(&writer, 0..4000, 101);
    assert!(matches!(Store::restore(backup.path(), folder.path()), Err(Error::Locked(_))));
    writer.close().unwrap();

    let bad = copy_of(backup.path());
    let segment = files_ending(bad.path(), "segment").remove(0);
    fs::write(&segment, vec![1; segment.metadata().unwrap().len() as usize]).unwrap();
    assert!(matches!(Store::restore(bad.path(), folder.path()), Err(Error::Damaged { .. })));
    assert!(matches!(
        Store::restore(bad.path().join("none"), folder.path()),
        Err(Error::NotFound(_))
    ));
    assert!(has_length(&quiet().open(folder.path()).unwrap(), 101));

    remove(folder.path(), &["manifest"]);
    for place in [folder.path().to_owned(), bad.path().join("new")] {
        Options::new().memory_budget(1 << 20).restore(backup.path(), &place).unwrap();
        assert!(Store::check(&place).unwrap().damage.is_empty());
        assert!(has_length(&quiet().open(&place).unwrap(), 100));
    }
}
