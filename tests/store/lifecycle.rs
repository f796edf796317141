//! Creating, dropping and reopening.

use std::fs;

use colocate::{Error, Store};

use crate::support::*;

#[test]
fn whatever_a_kill_leaves_of_a_first_creation_opens() {
    let draft = "0000000000000001.draft";
    for leftovers in
        [&[][..], &[("LOCK", "")], &[("LOCK", ""), (draft, "")], &[("LOCK", ""), (draft, "coloc")]]
    {
        let folder = tempfile::tempdir().unwrap();
        leftovers
            .iter()
            .for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
        assert!(matches!(quiet().read_only(true).open(folder.path()), Err(Error::NotFound(_))));
        Store::open(folder.path()).unwrap().put("key", "value").unwrap();
        assert!(Store::open(folder.path()).unwrap().get("key").unwrap().unwrap() == "value");
    }
}

#[test]
fn opening_after_a_crash_reads_the_keys_and_the_tail_and_not_the_data() {
    let folder = tempfile::tempdir().unwrap();
    let store = quiet().segment_bytes(256 << 10).open(folder.path()).unwrap();
    (0..8000).for_each(|number| store.put(key(number), value(number, 4000)).unwrap());
    store.sync().unwrap();
    let crashed = copy_of(folder.path());
    let stats = quiet().open(crashed.path()).unwrap().stats();
    assert_eq!(stats.records, 8000);
    assert!(stats.bytes_read < stats.stored_bytes / 10, "{stats:?}");
}

#[test]
fn writes_straight_after_reopening_wait_for_no_backlog() {
    let folder = tempfile::tempdir().unwrap();
    let options = quiet().segment_bytes(1 << 20);
    let store = options.open(folder.path()).unwrap();
    (0..3).for_each(|_| load(&store, 0..30_000, 100));
    store.sync().unwrap();
    let crashed = copy_of(folder.path());
    drop(store);
    for folder in [crashed, folder] {
        let store = options.open(folder.path()).unwrap();
        let before = store.stats();
        (30_000..50_000).for_each(|number| store.put(key(number), value(number, 100)).unwrap());
        let after = store.stats();
        // Only the page table is read.
        assert!(after.bytes_read - before.bytes_read < 30_000 * 32 && after.bytes_cleaned == 0);
        assert!(after.bytes_written < 2 * (after.live_bytes - before.live_bytes));
    }
}

#[test]
fn the_learnt_layout_survives_closing_a_lost_checkpoint_and_compaction() {
    let folder = tempfile::tempdir().unwrap();
    let store = learning().open(folder.path()).unwrap();
    let pages = teach(&store);
    drop(store);
    assert_eq!(cluster_pages(&quiet().open(folder.path()).unwrap()), pages);
    fs::remove_file(&files_ending(folder.path(), "checkpoint")[0]).unwrap();
    let store = quiet().open(folder.path()).unwrap();
    assert_eq!(cluster_pages(&store), pages);
    store.compact().unwrap();
    assert!(cluster_pages(&store) <= pages);
}

#[cfg(target_os = "linux")]
#[test]
fn a_thousand_drops_and_opens_leave_no_lock_thread_or_file_behind() {
    let count = |what: &str| fs::read_dir(format!("/proc/self/{what}")).unwrap().count();
    in_own_process(
        |_| {},
        |folder| {
            let threads = count("task");
            let files = count("fd");
            for round in 0..1000 {
                let store = Store::open(folder).unwrap();
                if round % 50 == 0 {
                    store.put(key(round), "value").unwrap();
                }
                assert!(
                    store
                        .get_many((0..=round).step_by(50).map(key))
                        .unwrap()
                        .iter()
                        .all(|it| it.is_some())
                );
            }
            // The process keeps a ring for each thread that has read at one time: this one, and the actors'.
            let links =
                fs::read_dir("/proc/self/fd").unwrap().flat_map(|it| fs::read_link(it?.path()));
            let rings = links.filter(|it| it.to_string_lossy().contains("io_uring")).count();
            assert!(rings <= 3, "{rings} rings");
            assert_eq!(count("fd") - rings, files);
            // The kernel may list a thread for a moment after it has been joined.
            assert!((0..1_000_000).any(|_| count("task") == threads), "{} threads", count("task"));
        },
    );
}

#[test]
fn what_is_borrowed_outlives_the_store_and_does_not_keep_its_lock() {
    let folder = tempfile::tempdir().unwrap();
    for on_disk in [false, true] {
        let store = if on_disk { Store::open(folder.path()).unwrap() } else { Store::in_memory() };
        load(&store, 0..500, 100);
        let (one, rows) = (store.get(key(1)).unwrap().unwrap(), store.get_many([key(2)]).unwrap());
        let (mut query, iter) = (store.query(), store.iter());
        drop(store);
        let next = Store::open(folder.path()).unwrap();
        assert!(query.get(key(499)).unwrap().unwrap() == value(499, 100));
        assert_eq!(iter.map(Result::unwrap).count(), 500);
        load(&next, 0..500, 7);
        next.compact().unwrap();
        assert!(one == value(1, 100) && rows.get(0).unwrap() == value(2, 100));
    }
}

#[test]
fn other_handles_of_a_closed_store_read_and_do_not_write() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    store.put("key", "value").unwrap();
    store.clone().close().unwrap();
    assert!(matches!(store.put("key", "late"), Err(Error::Closed)));
    assert!(store.get("key").unwrap().unwrap() == "value");
    assert_eq!(Store::open(folder.path()).unwrap().len(), 1);
}

/// A limit on the size of files stands in for a full disk.
#[cfg(unix)]
#[test]
fn when_the_disk_fills_writes_fail_reads_go_on_and_nothing_synced_is_lost() {
    if let Some(folder) = child_folder() {
        let store = quiet().sync_writes(true).open(folder.join("store")).unwrap();
        let put =
            |number| store.put(key(number), value(number, 40_000)).err().map(|it| (number, it));
        let (synced, error) = (0..1000).find_map(put).unwrap();
        assert!(matches!(&error, Error::Io { file, .. } if file.ends_with(".segment")), "{error}");
        assert!(matches!(store.put("more", ""), Err(Error::Failed(_))));
        assert_eq!(store.stats().failure, Some(error.to_string()));
        assert!(
            (0..synced)
                .all(|number| store.get(key(number)).unwrap().unwrap() == value(number, 40_000))
        );
        assert!(store.close().is_err());
        return fs::write(folder.join("synced"), synced.to_string()).unwrap();
    }
    let (folder, mut shell) = (tempfile::tempdir().unwrap(), std::process::Command::new("sh"));
    shell
        .args(["-c", "trap '' XFSZ; ulimit -f 1000; exec \"$0\" \"$@\""])
        .arg(std::env::current_exe().unwrap());
    expect_success(as_child(shell, folder.path()));
    let synced: u32 = fs::read_to_string(folder.path().join("synced")).unwrap().parse().unwrap();
    let store = Store::open(folder.path().join("store")).unwrap();
    assert!(synced > 5);
    assert!(
        (0..synced).all(|number| store.get(key(number)).unwrap().unwrap() == value(number, 40_000))
    );
    store.put("more", "").unwrap();
    store.close().unwrap();
}

/// Opens, tunes, settles, closes, reopens and drops.
fn whole_life() -> u64 {
    let folder = tempfile::tempdir().unwrap();
    let store = learning().open(folder.path()).unwrap();
    teach(&store);
    store.close().unwrap();
    Store::open(folder.path()).unwrap().len()
}

#[test]
fn it_works_on_a_plain_thread_and_inside_tokio() {
    assert_eq!(whole_life(), 4000);
    for mut builder in
        [tokio::runtime::Builder::new_current_thread(), tokio::runtime::Builder::new_multi_thread()]
    {
        let runtime = builder.build().unwrap();
        assert_eq!(runtime.block_on(async { whole_life() }), 4000);
        assert_eq!(runtime.block_on(runtime.spawn(async { whole_life() })).unwrap(), 4000);
    }
}

#[cfg(feature = "server")]
#[test]
fn it_works_inside_an_actix_web_handler() {
    use actix_web::{App, test, web};
    let body = actix_web::rt::System::new().block_on(async {
        let route = web::get().to(|| async { whole_life().to_string() });
        let app = test::init_service(App::new().route("/", route)).await;
        test::call_and_read_body(&app, test::TestRequest::get().to_request()).await
    });
    assert_eq!(body, "4000");
}
