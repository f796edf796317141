//! A handle keeps to the folder and the process in which it was opened, and shares descriptors.
#![allow(unsafe_code)]

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use colocate::{Error, Options, Store};

use crate::support::*;

fn store_of(folder: &Path, numbers: std::ops::Range<u32>) -> Store {
    let store = quiet().open(folder).unwrap();
    load(&store, numbers, 100);
    store.sync().unwrap();
    store
}

#[test]
fn a_handle_keeps_to_its_folder_when_the_path_leads_elsewhere() {
    for is_link in [false, true] {
        let root = tempfile::tempdir().unwrap();
        let [path, own, other] = ["path", "own", "other"].map(|name| root.path().join(name));
        store_of(&other, 1000..1010).close().unwrap();
        let before: Vec<_> = files(&other).into_values().collect();
        if is_link {
            fs::create_dir(&own).and_then(|()| symlink(&own, &path)).unwrap();
        }
        let store = store_of(&path, 0..500);
        match is_link {
            true => fs::remove_file(&path).and_then(|()| symlink(&other, &path)).unwrap(),
            false => fs::rename(&path, &own).and_then(|()| fs::rename(&other, &path)).unwrap(),
        }
        load(&store, 250..750, 100);
        store.compact().and_then(|()| store.close()).unwrap();

        assert!(files(&path).into_values().eq(before), "the other store has changed");
        assert_eq!(contents(&quiet().open(&own).unwrap()).len(), 750);
    }
}

#[test]
fn a_sync_fails_once_the_folder_or_its_lock_is_deleted() {
    let harms: [fn(&Path) -> std::io::Result<()>; 3] = [
        |folder| fs::remove_dir_all(folder),
        |folder| fs::remove_file(folder.join("LOCK")),
        |folder| fs::remove_file(folder.join("LOCK")).and(fs::write(folder.join("LOCK"), "")),
    ];
    for harm in harms {
        let folder = tempfile::tempdir().unwrap();
        let store = store_of(folder.path(), 0..10);
        harm(folder.path()).unwrap();
        let error = store.put("late", "").and_then(|()| store.sync()).unwrap_err();
        assert!(error.to_string().contains("has been deleted"), "{error}");
    }
}

#[test]
fn a_writer_whose_lock_was_deleted_leaves_its_successor_alone() {
    let folder = tempfile::tempdir().unwrap();
    let old = store_of(folder.path(), 0..10);
    old.put("unsynced", "").unwrap();
    fs::remove_file(folder.path().join("LOCK")).unwrap();
    store_of(folder.path(), 10..20).close().unwrap();
    let before = files(folder.path());
    assert!(old.compact().is_err() && old.close().is_err());
    assert!(files(folder.path()) == before);
}

#[test]
fn dot_files_and_lost_and_found_do_not_make_a_folder_somebody_elses() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(".gitkeep"), "").unwrap();
    [".snapshots", "lost+found"]
        .iter()
        .for_each(|it| fs::create_dir(folder.path().join(it)).unwrap());
    store_of(folder.path(), 0..10).close().unwrap();
    assert!(folder.path().join(".gitkeep").exists());
    assert_eq!(Store::open(folder.path()).unwrap().len(), 10);
}

#[test]
fn threads_read_what_the_ring_reads_and_stats_name_them() {
    let folder = tempfile::tempdir().unwrap();
    store_of(folder.path(), 0..20_000).close().unwrap();
    let store = quiet().io_uring(false).open(folder.path()).unwrap();
    for _ in 0..3 {
        store.clear_cache();
        expect_scattered_reads(&store).unwrap();
    }
    assert_eq!(store.stats().read_path, "threads");
}

fn expect_scattered_reads(store: &Store) -> Result<(), Error> {
    let numbers = (0..store.len() as u32).step_by(97);
    let rows = store.get_many(numbers.clone().map(key))?;
    assert!(rows.iter().zip(numbers).all(|(row, number)| row == Some(&value(number, 100))));
    Ok(())
}

/// Like a file on ramfs, `/dev/null` cannot be opened for direct I/O.
#[cfg(target_os = "linux")]
#[test]
fn a_file_system_without_direct_io_is_found_at_open() {
    let folder = tempfile::tempdir().unwrap();
    symlink("/dev/null", folder.path().join("0000000000000001.manifest")).unwrap();
    let outcome = Options::new().direct_io(true).read_only(true).open(folder.path());
    assert!(matches!(outcome, Err(Error::Unsupported(why)) if why.contains("direct I/O")));
}

#[cfg(target_os = "linux")]
mod in_a_process_of_their_own {
    use super::*;

    fn limit_descriptors(limit: u64) {
        let limit = libc::rlimit { rlim_cur: limit, rlim_max: limit };
        // SAFETY: the call only reads `limit`.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &limit) }, 0);
    }

    /// Starts `work` in a forked child. The function returned waits for it to succeed.
    fn fork(work: impl FnOnce()) -> impl FnOnce() {
        // SAFETY: the child runs only `work`, and then ends without returning.
        let child = unsafe { libc::fork() };
        if child == 0 {
            // SAFETY: it takes no pointer. The signal ends a child that hangs.
            unsafe { libc::alarm(120) };
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
            // SAFETY: it takes no pointer.
            unsafe { libc::_exit(outcome.is_err().into()) }
        }
        move || {
            let mut status = -1;
            // SAFETY: the call writes only to `status`.
            assert_eq!((unsafe { libc::waitpid(child, &mut status, 0) }, status), (child, 0));
        }
    }

    #[test]
    fn children_open_stores_of_their_own_while_the_parent_reads_on() {
        let prepare = |folder: &Path| store_of(folder, 0..20_000).close().unwrap();
        in_own_process(prepare, |folder| {
            for io_uring in [true, false] {
                let options = quiet().cache_bytes(0).direct_io(true).io_uring(io_uring);
                let parent = options.open(folder).unwrap();
                expect_scattered_reads(&parent).unwrap();
                let child = || {
                    if let Err(error) = expect_scattered_reads(&parent) {
                        assert!(error.to_string().contains("reopen"), "{error}");
                    }
                    assert!(matches!(options.open(folder), Err(Error::Locked(_))));
                    let own = options.clone().read_only(true).open(folder).unwrap();
                    (0..5).try_for_each(|_| expect_scattered_reads(&own)).unwrap();
                };
                let children = [fork(child), fork(child), fork(child)];
                (0..5).try_for_each(|_| expect_scattered_reads(&parent)).unwrap();
                children.into_iter().for_each(|wait| wait());
            }
        });
    }

    #[test]
    fn children_open_and_tune_stores_beside_a_parent_whose_threads_sleep() {
        let prepare = |folder: &Path| store_of(folder, 0..4000).close().unwrap();
        in_own_process(prepare, |folder| {
            let hour = std::time::Duration::from_secs(3600);
            let parent = Options::new().flush_every(hour).open(folder).unwrap();
            cluster_pages(&parent);
            parent.settle().and_then(|()| parent.put(key(0), value(0, 100))).unwrap();
            let child = || {
                let own = Options::new().read_only(true).open(folder).unwrap();
                let learner = Store::in_memory();
                load(&learner, 0..100, 8);
                for store in [own, learner] {
                    cluster_pages(&store);
                    store.settle().and_then(|()| store.close()).unwrap();
                }
            };
            (0..1000).for_each(|_| fork(child)());
        });
    }

    #[test]
    fn more_segments_than_descriptors_are_read_and_written_even_with_none_to_spare() {
        let prepare = |folder: &Path| {
            let store = quiet().segment_bytes(16 << 10).open(folder).unwrap();
            (0..20_000).for_each(|number| store.put(key(number), value(number, 100)).unwrap());
            assert!(store.stats().segments > 100);
        };
        in_own_process(prepare, |folder| {
            limit_descriptors(64);
            let store = quiet().cache_bytes(0).open(folder).unwrap();
            expect_scattered_reads(&store).unwrap();
            let hoard = || std::iter::from_fn(|| fs::File::open("/dev/null").ok()).collect();
            let first: Vec<_> = hoard();
            assert!(first.len() > 10, "the store has left only {} descriptors", first.len());
            expect_scattered_reads(&store).unwrap();
            store.put(key(0), value(0, 100)).and_then(|()| store.sync()).unwrap();
        });
    }

    #[test]
    fn a_child_that_closes_or_drops_an_inherited_handle_leaves_the_parents_store_alone() {
        in_own_process(
            |_| {},
            |folder| {
                let mut store = Some(Options::new().open(folder).unwrap());
                let parent = store.clone().unwrap();
                parent.put("before", "").unwrap();
                let mut batch = Some(parent.batch());
                (0..2500)
                    .for_each(|it| batch.as_mut().unwrap().put(key(it), value(it, 4000)).unwrap());
                drop(parent);
                fork(|| {
                    let inherited = store.take().unwrap();
                    let refusals =
                        [inherited.put("child", ""), inherited.sync(), inherited.compact()];
                    assert!(
                        refusals.iter().all(|it| it
                            .as_ref()
                            .unwrap_err()
                            .to_string()
                            .contains("reopen"))
                    );
                    assert!(
                        inherited.query().get("before").is_err() && inherited.settle().is_err()
                    );
                    assert!(inherited.close().is_err());
                    drop(batch.take());
                })();
                let store = store.unwrap();
                assert!(matches!(Store::open(folder), Err(Error::Locked(_))));
                batch.unwrap().commit().and(store.put("after", "")).and(store.sync()).unwrap();
                assert_eq!(contents(&quiet().open(copy_of(folder).path()).unwrap()).len(), 2502);
            },
        );
    }

    #[test]
    fn a_hundred_and_fifty_stores_open_under_the_usual_limit() {
        in_own_process(
            |_| {},
            |folder| {
                limit_descriptors(1024);
                let open = |number: u32| {
                    let store = Store::open(folder.join(number.to_string())).unwrap();
                    store.put("key", "value").and_then(|()| store.sync()).unwrap();
                    store.get("key").unwrap().map(|_| store).unwrap()
                };
                let stores: Vec<Store> = (0..150).map(open).collect();
                assert!(own_figure("status", "Threads:") < 10);
                stores.into_iter().for_each(|store| store.close().unwrap());
            },
        );
    }

    #[test]
    fn running_out_of_descriptors_while_tuning_does_not_stop_writes() {
        let prepare = |folder: &Path| load(&quiet().open(folder).unwrap(), 0..4000, 60);
        in_own_process(prepare, |folder| {
            limit_descriptors(256);
            let store = learning().open(folder).unwrap();
            cluster_pages(&store);
            let hoard = || std::iter::from_fn(|| fs::File::open("/dev/null").ok()).collect();
            let mut held: Vec<Vec<_>> = Vec::new();
            for _ in 0..40 {
                held.push(hoard());
                let read = (0..4).try_for_each(|number| store.get_many(cluster(number)).map(drop));
                read.and_then(|()| store.settle()).ok();
            }
            drop(held);
            store.put("key", "value").and_then(|()| store.sync()).unwrap();
            assert_eq!(store.stats().failure, None);
        });
    }
}
