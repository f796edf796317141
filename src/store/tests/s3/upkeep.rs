//! What is kept, for how long, and in how many objects and requests.

use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use super::server::{Fault, Server, Verb};
use super::{open_watched, put_synced, reader, text, writer};
use crate::Error;

const GRACE: Duration = Duration::from_secs(600);

#[test]
fn a_query_reads_on_through_cleaning_only_within_the_grace_period() {
    for grace in [GRACE, Duration::ZERO] {
        let server = Server::default();
        let store = server.open(&writer().grace_period(grace));
        put_synced(&store, "a", "old").unwrap();
        let follower = server.open(&reader());
        let mut query = follower.query();
        store.put("a", "new").and_then(|()| store.compact()).unwrap();
        if grace.is_zero() {
            assert!(matches!(query.get("a"), Err(Error::Expired)));
            assert_eq!(text(&follower, "a").unwrap(), "new");
        } else {
            follower.settle().unwrap();
            assert_eq!(query.get("a").unwrap().unwrap(), "old");
        }
    }
}

#[test]
fn writers_that_live_for_moments_still_delete_what_has_had_its_grace() {
    let (server, options) = (Server::default(), writer().grace_period(GRACE));
    let mut segments = Vec::new();
    for round in 0..12 {
        let store = server.open(&options);
        store.put("a", round.to_string()).and_then(|()| store.compact()).unwrap();
        store.close().unwrap();
        segments.push(server.holding(".segment").pop().unwrap().location);
        // A round's segment is retired by the next round, and three rounds make a period.
        let left = server.holding(".segment");
        let is_left = |age: usize| left.iter().any(|it| it.location == segments[round - age]);
        assert!((0..=round.min(3)).all(is_left) && !(5..=round).any(is_left), "round {round}");
        server.pass(GRACE / 3 + Duration::from_secs(5));
    }
    server.pass(GRACE);
    server.open(&options).close().unwrap();
    let count = |part| server.holding(part).len();
    let kinds = [".segment", ".checkpoint", ".manifest", ".lease", ".probe"];
    assert_eq!(kinds.map(count), [1, 1, 2, 0, 3]);
}

#[test]
fn small_segments_are_merged() {
    for (syncs, value) in [(200, "tiny".into()), (20, "x".repeat(1 << 20))] {
        let server = Server::default();
        let store = server.open(&writer().segment_bytes(64 << 20));
        for key in 0..syncs {
            put_synced(&store, &key.to_string(), &value).and_then(|()| store.settle()).unwrap();
            assert!(server.holding(".segment").len() <= 17);
        }
        assert_eq!(server.open(&reader()).iter().flatten().count(), syncs);
    }
}

#[test]
fn a_checkpoint_of_many_frames_and_parts_spares_reading_the_segments() {
    let server = Server::default();
    let store = server.open(&writer().segment_bytes(1 << 20));
    (0..70_000u32).try_for_each(|key| store.put(key.to_be_bytes(), "")).unwrap();
    store.close().unwrap();
    let no_segments = |_, path: &str| match path.ends_with(".segment") {
        true => Fault::Status(403),
        false => Fault::None,
    };
    assert_eq!(server.open_with(&reader(), no_segments).unwrap().len(), 70_000);
}

#[test]
fn stats_count_the_gets_that_the_server_sees() {
    let server = Server::default();
    let store = server.open(&writer());
    (0..2000u16).try_for_each(|key| store.put(key.to_be_bytes(), [0; 100])).unwrap();
    store.close().unwrap();
    let (store, requests) = open_watched(&server, &reader());
    let before = store.stats().get_requests;
    store.get_many((0..2000).step_by(50).map(u16::to_be_bytes)).unwrap();
    let seen = requests.lock().iter().filter(|request| request.0 == Verb::Get).count() as u64;
    assert!(seen >= 40 && store.stats().get_requests - before == seen, "{seen}");
}

#[test]
fn a_sync_is_two_puts_and_a_check() {
    let (store, requests) = open_watched(&Server::default(), &writer());
    put_synced(&store, "a", "1").and_then(|()| store.sync()).unwrap();
    let verbs: Vec<Verb> = requests.lock().iter().map(|request| request.0).collect();
    assert_eq!(verbs, [Verb::Put, Verb::Put, Verb::Head]);
}

#[test]
fn misses_are_merged_across_gaps_of_up_to_32_kib() {
    let options = writer().page_bytes(4096).page_records(1).segment_bytes(1 << 20);
    let (store, requests) = open_watched(&Server::default(), &options);
    (0..40u8).try_for_each(|key| store.put([key], "")).and_then(|()| store.sync()).unwrap();
    requests.lock().clear();
    let report = store.get_many([[0], [9], [19], [20]]).unwrap().report();
    let verbs: Vec<Verb> = requests.lock().iter().map(|request| request.0).collect();
    // The first miss also looks for second copies.
    assert_eq!((verbs, report.bytes_read), (vec![Verb::List, Verb::Get, Verb::Get], 12 * 4096));
}

#[test]
fn a_poll_lists_only_when_there_is_news_even_if_it_has_missed_some() {
    let server = Server::default();
    let store = server.open(&writer());
    let (follower, requests) = open_watched(&server, &reader());
    let poll = || follower.inner.engine.follow(0).unwrap();
    for syncs in [1, 3] {
        requests.lock().clear();
        poll();
        assert!(requests.lock().iter().map(|request| request.0).eq([Verb::Head; 2]));
        (0..syncs).for_each(|_| put_synced(&store, "a", &syncs.to_string()).unwrap());
        store.settle().unwrap();
        poll();
        assert_eq!(text(&follower, "a"), Some(syncs.to_string()));
    }
}

#[test]
fn a_reader_that_fails_halfway_through_catching_up_still_counts_its_records() {
    for failing in (0..48).step_by(6) {
        let (server, mut options) = (Server::default(), writer());
        options.hash_mask = 0xf;
        let store = server.open(&options);
        let gets_left = Arc::new(AtomicIsize::new(-1));
        let left = gets_left.clone();
        let rule = move |verb, _: &str| match verb {
            Verb::Get if left.fetch_sub(1, Ordering::SeqCst) == 0 => Fault::Status(403),
            _ => Fault::None,
        };
        let follower = server.open_with(&options.read_only(true), rule).unwrap();
        (0..40).for_each(|key| store.put([key], "value").unwrap());
        store.sync().unwrap();
        gets_left.store(failing, Ordering::SeqCst);
        assert!(follower.settle().is_err(), "GET {failing}");
        follower.settle().unwrap();
        assert_eq!((follower.len(), follower.iter().count()), (40, 40), "GET {failing}");
    }
}

#[test]
fn writes_go_on_during_a_sync_and_the_syncs_that_wait_share_their_requests() {
    let (server, gate) = (Server::default(), Arc::new(Barrier::new(2)));
    let (held, uploads) = (gate.clone(), Arc::new(AtomicUsize::new(0)));
    let counted = uploads.clone();
    let first_upload_waits = move |verb, path: &str| {
        if verb == Verb::Put
            && path.ends_with(".segment")
            && counted.fetch_add(1, Ordering::SeqCst) == 0
        {
            held.wait();
            held.wait();
        }
        Fault::None
    };
    let store = server.open_with(&writer(), first_upload_waits).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| put_synced(&store, "first", "value").unwrap());
        gate.wait();
        for key in 0..8 {
            store.put([key], "value").unwrap();
            scope.spawn(|| store.sync().unwrap());
        }
        gate.wait();
    });
    assert_eq!((uploads.load(Ordering::SeqCst), server.open(&reader()).len()), (2, 9));
}
