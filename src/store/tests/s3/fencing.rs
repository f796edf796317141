//! Writers that overlap.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Barrier, OnceLock};

use super::server::{Fault, Server, Verb};
use super::{put_synced, reader, text, writer};
use crate::locks::Mutex;
use crate::{Error, Store};

fn is_fenced(outcome: crate::Result<()>) -> bool {
    matches!(outcome, Err(Error::Locked(_)))
}

/// Opens a writer, whose first put of a manifest is held up by `meanwhile` and then meets `fault`.
fn open_stalled(server: &Server, fault: Fault, meanwhile: impl FnOnce() + Send + 'static) -> Store {
    let meanwhile = Mutex::new(Some(meanwhile));
    let rule = move |verb, path: &str| {
        let stall = meanwhile.lock().take_if(|_| verb == Verb::Put && path.ends_with(".manifest"));
        stall.map(|meanwhile| meanwhile()).map_or(Fault::None, |()| fault)
    };
    server.open_with(&writer(), rule).unwrap()
}

#[test]
fn an_ousted_writer_fails_however_long_it_slept() {
    for successor_syncs in [0, 5] {
        let server = Server::default();
        let old = server.open(&writer());
        put_synced(&old, "a", "old").unwrap();
        let new = server.open(&writer());
        (0..successor_syncs).for_each(|_| put_synced(&new, "b", "new").unwrap());
        new.settle().unwrap();
        assert_eq!(server.holding(".manifest").len(), 1);

        assert!(is_fenced(put_synced(&old, "a", "late")));
        assert!(is_fenced(old.put("c", "later")) && is_fenced(old.compact()));
        assert!(is_fenced(old.close()));
        put_synced(&new, "d", "new").unwrap();
        let found = server.open(&reader());
        assert_eq!([text(&found, "a").unwrap(), text(&found, "d").unwrap()], ["old", "new"]);
    }
}

#[test]
fn an_ousted_writer_does_not_take_cleaning_for_damage() {
    let server = Server::default();
    let old = server.open(&writer());
    put_synced(&old, "a", "old").unwrap();
    let new = server.open(&writer());
    new.put("a", "new").and_then(|()| new.compact()).unwrap();
    assert!(is_fenced(old.get("a").map(drop)));
}

#[test]
fn a_reader_never_takes_an_ousted_writers_manifest_for_the_one_it_listed() {
    let server = Server::default();
    let old = server.open(&writer());
    put_synced(&old, "a", "old").unwrap();
    let writers = Mutex::new(Some((old, server.open(&writer()))));
    let stall = move |verb, path: &str| {
        let reads_manifest = verb == Verb::Get && path.ends_with(".manifest");
        if let Some((old, new)) = writers.lock().take_if(|_| reads_manifest) {
            put_synced(&new, "b", "new").and_then(|()| new.settle()).unwrap();
            assert!(is_fenced(put_synced(&old, "a", "late")));
        }
        Fault::None
    };
    assert_eq!(text(&server.open_with(&reader(), stall).unwrap(), "a").unwrap(), "old");
}

#[test]
fn a_new_writer_that_stalls_until_its_name_is_free_again_starts_over() {
    let server = Server::default();
    let busy = server.open(&writer());
    put_synced(&busy, "a", "1").unwrap();
    let old = busy.clone();
    let new = open_stalled(&server, Fault::None, move || {
        ["b", "c"].into_iter().for_each(|key| put_synced(&busy, key, "2").unwrap());
        busy.compact().unwrap();
    });
    assert_eq!([text(&new, "a").unwrap(), text(&new, "c").unwrap()], ["1", "2"]);
    assert!(is_fenced(put_synced(&old, "d", "3")));
}

#[test]
fn a_rival_with_the_same_manifest_is_not_taken_for_a_put_that_landed() {
    let (server, rival) = (Server::default(), Arc::new(OnceLock::new()));
    let (same, slot) = (server.clone(), rival.clone());
    let slow = open_stalled(&server, Fault::Cut, move || slot.set(same.open(&writer())).unwrap());
    let manifests = server.holding(".manifest");
    assert!(manifests[0].location.as_ref().ends_with("2.manifest"), "it must start over");
    assert!(is_fenced(put_synced(rival.get().unwrap(), "a", "rival")));
    put_synced(&slow, "a", "slow").unwrap();
    assert_eq!(text(&server.open(&reader()), "a").unwrap(), "slow");
}

#[test]
fn a_writer_that_never_pauses_is_still_replaced() {
    let server = Server::default();
    let (busy, synced) = (server.open(&writer()), Arc::new(AtomicUsize::new(0)));
    let count = synced.clone();
    let always_first = move |verb, path: &str| {
        let key = count.load(Ordering::SeqCst).to_string();
        if verb == Verb::Put && path.ends_with(".manifest") && put_synced(&busy, &key, "").is_ok() {
            count.fetch_add(1, Ordering::SeqCst);
        }
        Fault::None
    };
    let new = server.open_with(&writer(), always_first).unwrap();
    assert_eq!(synced.load(Ordering::SeqCst), 1);
    assert!(text(&new, "0").is_some());
}

#[test]
fn writers_that_start_together_lose_no_synced_write() {
    for _ in 0..20 {
        let (server, start) = (Server::default(), Barrier::new(4));
        let race = |name: usize| {
            start.wait();
            let store = match server.open_with(&writer(), |_, _| Fault::None) {
                Ok(store) => store,
                Err(error) => panic!("{error}"),
            };
            let write = |key: &String| match put_synced(&store, key, key).and(store.compact()) {
                Ok(()) => true,
                Err(Error::Locked(_)) => false,
                Err(error) => panic!("{error}"),
            };
            (0..6).map(|at| format!("{name}/{at}")).take_while(write).collect::<Vec<_>>()
        };
        let synced: Vec<Vec<String>> = std::thread::scope(|scope| {
            let threads: Vec<_> = (0..4).map(|name| scope.spawn(move || race(name))).collect();
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        });
        assert!(synced.iter().any(|keys| keys.len() == 6), "one of them must be left standing");
        let found = server.open(&reader());
        synced.concat().iter().for_each(|key| assert_eq!(text(&found, key).as_ref(), Some(key)));
    }
}
