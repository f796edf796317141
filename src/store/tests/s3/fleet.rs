//! Readers that teach the writer.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::server::{Fault, Server, Verb};
use super::{open_watched, reader, writer};
use crate::{Options, Store};

const RECORDS: u16 = 2000;

fn loaded(server: &Server, options: &Options) -> Store {
    let store = server.open(&options.clone().segment_bytes(1 << 20));
    (0..RECORDS).try_for_each(|key| store.put(key.to_be_bytes(), "v")).unwrap();
    store.sync().unwrap();
    store
}

/// Reads one of four clusters of 40 records, and returns how many pages that took.
fn query(store: &Store, cluster: u16) -> u64 {
    let keys = (0..40).map(|at| (at * 50 + cluster % 4).to_be_bytes());
    let rows = store.get_many(keys).unwrap();
    assert!(rows.iter().all(|row| row == Some(b"v")));
    rows.report().pages
}

#[test]
fn the_writer_clusters_by_queries_that_only_a_reader_ran() {
    let server = Server::default();
    let store = loaded(&server, &writer());
    let follower = server.open(&reader());
    assert_eq!(query(&follower, 0), 40);
    (0..40).for_each(|cluster| _ = query(&follower, cluster));
    // The writer's page numbers now differ from the reader's, and one sampled record is gone.
    store.delete(3u16.to_be_bytes()).and_then(|_| store.compact()).unwrap();
    server.put("store/samples/7f.samples", b"not samples");
    [&follower, &store, &follower].iter().try_for_each(|store| store.settle()).unwrap();
    assert!(query(&follower, 0) <= 4);
    assert!(server.holding(".samples").is_empty());
}

#[test]
fn samples_travel_without_a_settle() {
    let server = Server::default();
    let live = |options: Options| options.lockstep(false).follow_every(Duration::from_millis(2));
    loaded(&server, &writer()).close().unwrap();
    let follower = server.open(&live(reader()));
    let (moved, has_moved) = mpsc::channel();
    let rule = move |verb, path: &str| {
        if verb == Verb::Put && path.ends_with(".segment") {
            let _ = moved.send(());
        }
        Fault::None
    };
    let _store = server.open_with(&live(writer()).segment_bytes(512), rule).unwrap();
    let learnt = (0..2000).any(|cluster| {
        follower.clear_cache();
        query(&follower, cluster);
        has_moved.recv_timeout(Duration::from_millis(10)).is_ok()
    });
    assert!(learnt);
}

#[test]
fn uploads_are_bounded_while_the_writer_is_away() {
    let server = Server::default();
    loaded(&server, &writer()).close().unwrap();
    let follower = server.open(&reader().lockstep(false).cache_bytes(1 << 20));
    for round in 0..300 {
        follower.clear_cache();
        query(&follower, round);
        follower.settle().unwrap();
    }
    let all_keys = || (0..RECORDS).map(u16::to_be_bytes);
    (0..200).for_each(|_| drop(follower.get_many(all_keys()).unwrap()));
    follower.settle().unwrap();
    let batches = server.holding(".samples");
    assert_eq!(batches.len(), 256);
    let largest = batches.iter().map(|batch| batch.size).max().unwrap();
    assert!((1_000_000..=1 << 20).contains(&largest) && follower.stats().samples_dropped > 100);
}

#[test]
fn a_reader_that_may_not_write_asks_once_and_reads_on() {
    let (server, puts) = (Server::default(), Arc::new(AtomicUsize::new(0)));
    let _store = loaded(&server, &writer());
    let count = puts.clone();
    let rule = move |verb, _: &str| match verb {
        Verb::Put | Verb::Delete => {
            count.fetch_add(1, Ordering::SeqCst);
            Fault::Status(403)
        }
        _ => Fault::None,
    };
    let denied = server.open_with(&reader(), rule).unwrap();
    let (silent, requests) = open_watched(&server, &reader().share_samples(false));
    for store in [&denied, &silent, &denied, &silent] {
        assert_eq!(query(store, 0), 40);
        store.settle().unwrap();
    }
    assert_eq!((puts.load(Ordering::SeqCst), denied.stats().samples_taken), (1, 1));
    assert!(requests.lock().iter().all(|request| request.0 != Verb::Put));
}
