//! Second copies in a bucket.

use super::super::copies::duplicate;
use super::server::{Server, Verb};
use super::{open_watched, reader, writer};
use crate::{Placement, Store};

/// Twenty keys, too far apart for their reads to merge.
fn group() -> Vec<[u8; 2]> {
    (0..20).map(|at: u16| (at * 400).to_be_bytes()).collect()
}

fn loaded(server: &Server) -> Store {
    let options = writer().placement(Placement::Static).page_bytes(4096).segment_bytes(1 << 20);
    let store = server.open(&options);
    (0..8000u16).try_for_each(|key| store.put(key.to_be_bytes(), [0; 100])).unwrap();
    store.sync().unwrap();
    store
}

/// The GETs for the group, once the page table is loaded, and the sum of its values' first bytes.
fn read(store: &Store) -> (u64, u8) {
    store.get_many(group()).unwrap();
    let before = store.stats().get_requests;
    let sum = store.get_many(group()).unwrap().iter().map(|row| row.unwrap()[0]).sum();
    (store.stats().get_requests - before, sum)
}

#[test]
fn the_writer_its_readers_and_its_successor_use_them_while_their_sources_are_current() {
    let server = Server::default();
    let (store, follower) = (loaded(&server), server.open(&reader()));
    assert_eq!([read(&store), read(&follower)], [(20, 0); 2]);
    duplicate(&store, &group(), 20);
    follower.settle().unwrap();
    assert_eq!([read(&store), read(&follower)], [(1, 0); 2]);
    store.put(group()[3], [7; 100]).and_then(|()| store.close()).unwrap();
    follower.settle().unwrap();
    let successor = server.open(&writer().placement(Placement::Static));
    assert_eq!([read(&successor), read(&follower)], [(2, 7); 2]);
    successor.compact().unwrap();
    assert!(server.holding("/copies/").is_empty());
}

#[test]
fn a_reader_whose_copies_are_gone_reads_the_records_and_later_finds_the_new_ones() {
    let server = Server::default();
    let store = loaded(&server);
    duplicate(&store, &group(), 20);
    let (follower, requests) = open_watched(&server, &reader());
    assert_eq!(read(&follower), (1, 0));
    store.inner.engine.discard_copies().unwrap();
    duplicate(&store, &group(), 20);
    requests.lock().clear();
    assert_eq!(read(&follower), (20, 0));
    assert!(requests.lock().iter().all(|request| request.0 == Verb::Get));
    (0..60).try_for_each(|polls| follower.inner.engine.follow(polls)).unwrap();
    assert_eq!(read(&follower), (1, 0));
}
